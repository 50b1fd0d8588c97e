"""Correlations and significance tests on NumPy arrays."""
