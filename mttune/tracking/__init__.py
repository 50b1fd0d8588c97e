"""Comparisons between systems, the history of versions and the regression gate."""
