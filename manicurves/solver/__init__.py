"""From a formulation and a goal to a solution. `minimise.py` has the entry points.

Words that are used throughout:

- An *energy* is an objective that integrates a derivative's squared norm, and a *density* one that
  integrates a user's function.
- A *pin* is a node that a given point fixes. An *event* is a time that must be a node: a pin's or a sample's.
- A value's *size* is what its error is relative to. It is the value itself, unless that all but vanishes.
- An element's *separation* is its length, and a step's *reach* is the largest move of any node. Both are in
  the geometry's scale, where 1 is about a radian.
- The *multipliers* weigh the objectives' gradients so that they add up to zero at a solution.
"""
