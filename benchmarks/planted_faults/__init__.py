"""Plant gross faults in approved post-edits, as a blind test for a translation QA checker.

The faults are model-written, by a model that had not seen the checks. They imitate the failures
of LLMs and MT engines, but they are not real failures, and their weights are that model's
estimates. The entry points are `planting.plant` and `planting.glossary`.
"""
