"""From post-edits to a corrector, and to the terms that recur in them."""
