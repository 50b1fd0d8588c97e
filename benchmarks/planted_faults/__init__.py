"""A blind test for translation QA checks: gross faults planted in approved post-edits.

The faults are model-written, by a model that had not seen the checks. They imitate the failures
of LLMs and MT engines; the weights of the ways are that model's judgement, not measurements.
"""
