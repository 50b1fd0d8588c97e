"""Comparisons between systems, the history of a system's versions, and the regression gate.

Start at `comparison.py` for the tests of `mttune compare`, and at `history.py` for `mttune track`.
The regression gate is in `gate/`.
"""
