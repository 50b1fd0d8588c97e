"""Readers of text, n-best lists and judgments, and the tokenisers."""
