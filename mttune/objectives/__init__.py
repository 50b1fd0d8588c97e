"""Figures that a search can optimise or constrain beside the tuned metric, such as latency."""
