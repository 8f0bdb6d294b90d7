"""Curves under limits, with free times, or within budgets. `planning.py` has the outline."""
