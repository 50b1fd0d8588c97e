"""Fine-tuning a neural model on the tuning set. `method.py` ties the steps together."""
