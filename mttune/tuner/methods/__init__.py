"""The ways of tuning, one in each module."""
