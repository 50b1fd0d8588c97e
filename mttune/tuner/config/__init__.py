"""The tuning config: its keys, its parameters, loading what it names, and templates."""

from mttune.tuner.config.keys import Config

__all__ = ["Config"]
