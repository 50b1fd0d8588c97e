"""The kinds of result that `mttune report` takes, one file each.

To add a kind, write a subclass of `Subject` (`base.py`), and list it in `registry.py`.
"""
