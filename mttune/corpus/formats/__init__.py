"""Structured files. Each format is read into one `Table`, and `recognise` tells which format a file has."""
