"""Describing candidate edits by numbers. `table.py` lists the features, and `describe.py` gathers them."""
