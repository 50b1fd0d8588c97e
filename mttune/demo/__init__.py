"""The demo, its model-written sample data, and `mttune compile`, which runs on that sample."""
