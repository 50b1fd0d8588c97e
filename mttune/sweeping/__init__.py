"""`sweep`: tune one config for several objectives and seeds, and compare them on held-out text.

An *objective* is a metric that some runs are tuned for. A *run* is one ordinary run of `tune`, for
one objective and one seed. The *baseline* is the system before tuning. Start at `sweep.py`.
"""
