"""Choosing among candidates: the pool, its oracle, and the optimisers of its weights."""
