"""The tuning methods, one to a module or folder. `selection.py` picks the one a config needs."""
