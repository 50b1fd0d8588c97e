"""Loading what a config names for a run of `tune`: its text, its system and its tuning method.

`origin` is where the config came from. It resolves paths, and words the errors about a key. A live
system, `method.live`, is one that decodes; it is None for fixed n-best lists. A `FitConfig` in
place of a metric is a [fit] table whose metric is yet to be fitted.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mttune.corpus.testset import Corpus
from mttune.metrics.base import Metric
from mttune.metrics.specs import wants_references
from mttune.pipeline.config import loading
from mttune.pipeline.config.keys import Config, FitConfig
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.tuner.methods.selection import TuningMethod, load_method
from mttune.tuner.task import Task, task_from_config


@dataclass(frozen=True)
class Setup:
    """A config, with its text and its tuning method loaded."""

    config: Config
    origin: ConfigOrigin
    in_memory: Mapping[str, Any]  # text that was given in place of files, by the config's keys
    tuning: Corpus
    testing: Corpus | None
    method: TuningMethod

    def build_task(self, metric: Metric, tuning: Corpus, testing: Corpus | None) -> Task:
        """Return the task that this config sets for a metric, on these tuning and test sets."""
        method = self.method
        return task_from_config(
            self.config, self.origin, method.optimizer, method.live, metric, tuning, testing
        )


def load_setup(
    config: Config, origin: ConfigOrigin, metric: Metric | FitConfig, in_memory: Mapping[str, Any]
) -> Setup:
    """Read the tuning and test sets, and load the system with the method that tunes it."""
    loading.find_system_class(config, origin)  # report a missing system before any missing data
    needs_references = (
        config.corrections is not None
        or config.fine_tune is not None
        or isinstance(metric, FitConfig)
        or wants_references([metric])
    )
    tuning = loading.load_data(config.tune, "tune", config, origin, in_memory, needs_references)
    testing = None
    if config.test:
        testing = loading.load_data(
            config.test, "test", config, origin, in_memory, needs_references
        )
    method = load_method(config, origin, tuning, testing)
    return Setup(config, origin, in_memory, tuning, testing, method)
