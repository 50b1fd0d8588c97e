"""Judging metrics by their agreement with people, and fitting their parameters to agree more."""
