"""Pareto fronts of two or three objectives.

`sweeping.py` has the entry point, and `building.py` the outline for two objectives.

With two objectives, the *tension* τ is the first multiplier over the second, so along a front dF₂ = −τ·dF₁.
"""
