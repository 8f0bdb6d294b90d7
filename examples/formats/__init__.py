"""The files that the examples read. `reader.py` makes rows of any of them."""
