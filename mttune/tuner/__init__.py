"""Configs, studies, the feedback loop, n-best optimisers and metric fitting."""
