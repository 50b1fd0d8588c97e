"""ATEC (Wong and Kit 2010): word choice and word order."""
