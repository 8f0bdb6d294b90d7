"""Machinery that several tuned spaces share."""
