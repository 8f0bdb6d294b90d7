"""Long sweeps against independent answers. Each runs as `python -m tests.studies.NAME`."""
