"""Fronts: tracing branches, dominance, convexity and storage."""
