"""Deciding the role of each column of a table: source, output, reference, id and so on."""
