"""`mttune compare`: reading the files and run folders that are to be compared.

Start at `compare.py`. The tests, the ranking and the verdict are in `tracking/comparison.py`.
"""
