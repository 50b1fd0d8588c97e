"""Running a system: the calls to it, the translation cache, and the checks of its behaviour.

A `Decoder` (`decoder.py`) looks segments up in the cache (`keys.py`, `cache.py`), and sends the
rest to the system (`calls.py`) on a worker (`workers.py`), within any cap on usage (`meter.py`).

Two checks come with it. `namespaces.py` and `revalidation.py` find which cached translations are
still valid, and `context_probe.py` finds how segments must be batched. `session.py` arranges all
this for a search, and `deployed.py` for new text.
"""
