"""From a formulation and a goal to a solution.

`minimise.py` has the entry points, and `constrained/planning.py` the one for limits, free times and budgets.
The glossary in docs/architecture.md defines the words that are used throughout.
"""
