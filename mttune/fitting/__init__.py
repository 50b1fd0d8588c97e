"""Measuring how well metrics agree with human judgments, and fitting their parameters to them."""
