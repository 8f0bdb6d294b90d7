"""From a formulation and a goal to a solution. `minimise.py` has the entry points."""
