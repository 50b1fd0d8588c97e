"""QA checks, which find gross errors in single translations, such as a lost placeholder.

A *check* looks for one *kind* of fault, and is one file in `kinds/`. What it reports is a
*violation*: an *error* if the translation is most likely wrong, and else a *warning*. Start at
`checker.py`, which runs the checks, and `base.py`, which says how to write one.
"""
