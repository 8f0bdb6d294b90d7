"""Meshes, objectives as stencils of logs, and their banded derivatives."""
