"""Which starts to try. `strategy.py` chooses among the other modules."""
