"""N-best lists, and the files that hold their weights."""
