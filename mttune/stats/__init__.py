"""Correlations, significance tests and folds: arrays in, numbers out."""
