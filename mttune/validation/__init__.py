"""Decides whether a change helped: folds, intervals, default constraints and the verdict."""
