"""Running text through a system, a choice among engines and learned corrections (`stages.py`).

`config/` reads a tuning config, and `decoding/` calls its system. `folder.py`, `manifest.py` and
`stored_stages.py` keep a run on disk, and `migration/` reads the runs of earlier releases.
`open_run.py` is a run in use, which `pipeline.py` and `live.py` share among threads.
"""
