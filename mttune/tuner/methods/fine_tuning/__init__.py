"""Training a neural model further on the tuning text. `method.py` ties the steps together."""
