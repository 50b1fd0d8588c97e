"""The benchmarks behind the tables in docs/. `python -m benchmarks --help` lists them.

A table is made by a function that takes the folder of public data and a scratch folder, and yields
the header and then each row. A "peer" is another tool that is timed on the same work in that run.
"""
