"""Checks on lined-up texts: whether the files were read correctly, and which segments to use."""
