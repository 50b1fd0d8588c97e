"""Reading what earlier releases stored in a run: its manifest, corrections, metric and cache."""
