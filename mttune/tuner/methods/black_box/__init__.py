"""Tuning a system's settings from its translations alone.

`search.py` runs the trials, and `final_selection.py` picks the winner among them.
"""
