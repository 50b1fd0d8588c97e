"""The regression gate (`mttune track check`), which decides whether a version passes, and says why.

Start at `run.py`. A version fails on a significant loss (`significance.py`), or on a QA error that
its baseline does not have (`new_errors.py`). `baselines.py` works out which versions passed before.

The terms of this package:

- A *suite* is a test set with its metrics, and a *version* is a system's output on it. A version is
  given by its *position* in the history, from 0. Its *digest* is a hash of its output.
- A version is *accepted* if the user allows it to be a baseline whatever the gate finds, and
  *pinned* if the user has made it the default baseline. Either makes it *approved*.
- A *check* is one significance test for a loss. *Drift* is a loss that built up over several
  versions. The *second metric* is one that the gate adds to the suite's own.
- A *flip-flop* is a segment that was fixed and then broken again.
- A metric's *label* is its key in results, and its *title* is the name that readers see.
"""
