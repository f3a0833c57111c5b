"""The fast recipe. Start at `solver.py`."""
