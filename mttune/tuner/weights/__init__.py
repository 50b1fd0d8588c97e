"""Optimisers for the weights of n-best features."""
