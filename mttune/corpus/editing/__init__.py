"""Changing the translations in a file, and leaving every other byte of it as it is."""
