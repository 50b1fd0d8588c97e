"""Readers of structured files: tables, workbooks, CAT and locale files, WMT sets, decoders' output.

`recognise` detects a file's format and calls its reader. Every reader returns a `table.Table`.
Throughout the package, `where` is the input's name as it appears in messages.
"""
