"""The numbers that describe a candidate edit, from which its probability is estimated.

`table.py` lists every feature, and `describe.py` gathers them from the other modules. Most are read
from the running counts in `edit_statistics.py`.
"""
