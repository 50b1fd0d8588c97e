"""Text as tokens, and the rewrites that can be made in it."""
