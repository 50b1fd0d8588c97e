"""Decides whether a change helped: folds, confidence intervals, default guards and the verdict."""
