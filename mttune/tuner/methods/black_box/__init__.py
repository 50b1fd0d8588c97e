"""Tuning a system by its output alone. `search.py` makes the trials, and `choice.py` picks the winner."""
