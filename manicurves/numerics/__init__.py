"""Numerical tools that know nothing of curves or spaces."""
