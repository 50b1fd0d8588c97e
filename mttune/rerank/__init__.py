"""Reranking n-best lists with a linear model, and the optimisers that tune its weights."""
