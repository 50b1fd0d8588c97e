"""One module for each command, which parses the options, calls the library and prints the result.

A command's docstring is its `--help` text. Slow imports are made inside functions, so that
`--help` starts quickly.
"""
