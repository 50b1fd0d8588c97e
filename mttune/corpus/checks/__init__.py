"""Checks of text that is lined up: whether it was read rightly, and which segments count."""
