"""One minimum from one start: trust regions, Newton's method, and a mesh that follows the curve."""
