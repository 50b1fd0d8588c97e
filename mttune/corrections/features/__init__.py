"""What the post-edits say about a rewrite at a place."""
