"""What happens after the search: scoring its output, judging it and writing the run folder.

`summary.py` builds the result, `deployment.py` decides whether it replaces the baseline,
`verdict.py` puts that decision into words, and `writing.py` saves the files.
"""
