"""The routes from any other geomstats space to a geometry, and the checks on them."""
