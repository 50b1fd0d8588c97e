"""Reading the numbers of a text in any locale, for the check in `kinds/number.py`."""
