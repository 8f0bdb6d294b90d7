"""Fitting curves to data: thin layers over `Problem` and the solver."""
