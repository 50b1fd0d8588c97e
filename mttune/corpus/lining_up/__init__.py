"""Pairing the rows of a command's input files, so that each segment's texts line up."""
