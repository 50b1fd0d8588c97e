"""The commands that make or use a run folder: `tune`, `adapt`, `learn`, `apply` and `translate`.

Start with `tuning.py` or `adapting.py`. Each builds a `Task` (`task.py`), gives it to one or more
tuning methods (`methods/`), and then scores, judges and saves what they return (`run/`).
"""
