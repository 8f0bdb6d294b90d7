"""Pareto fronts of two objectives. `building.py` has the entry point and the outline.

In this layer the second objective is always the one with the higher derivative, as acceleration is.
The *tension* τ is the first multiplier over the second, so along a front dF₂ = −τ·dF₁.
"""
