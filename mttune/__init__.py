"""Learn from post-edits, tune machine-translation systems, fit metrics to human scores, and catch regressions.

The names in `__all__` are the public interface. Submodules are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"

if TYPE_CHECKING:
    from mttune.corpus.nbest.candidates import NBest as NBest
    from mttune.corpus.testset import Corpus as Corpus
    from mttune.demo.compiling import compile_kernels as compile_kernels
    from mttune.demo.run import run_demo as run_demo
    from mttune.errors import InputError as InputError
    from mttune.errors import MttuneError as MttuneError
    from mttune.errors import SystemFailure as SystemFailure
    from mttune.fitting.correlation import correlate as correlate
    from mttune.fitting.fit import fit as fit
    from mttune.language.lm.training import train_lm as train_lm
    from mttune.metrics.amfm.training import train_amfm as train_amfm
    from mttune.metrics.base import Metric as Metric
    from mttune.metrics.edit_cost import edit_script as edit_script
    from mttune.metrics.registry import list_metrics as list_metrics
    from mttune.objectives.base import Objective as Objective
    from mttune.params import param as param
    from mttune.pipeline.config.templates import init_config as init_config
    from mttune.pipeline.pipeline import Pipeline as Pipeline
    from mttune.report.pages import write_report as write_report
    from mttune.scoring import score as score
    from mttune.systems.base import System as System
    from mttune.tracking.comparison import compare as compare
    from mttune.tracking.history import History as History
    from mttune.tuner.adapting import adapt as adapt
    from mttune.tuner.applying import apply as apply
    from mttune.tuner.learning import learn as learn
    from mttune.tuner.translation import translate as translate
    from mttune.tuner.tuning import tune as tune

# Loaded on first use, so that `import mttune` and `mttune --help` pay for nothing they do not need.
_HOMES = {
    "Corpus": "corpus.testset",
    "History": "tracking.history",
    "InputError": "errors",
    "Metric": "metrics.base",
    "MttuneError": "errors",
    "NBest": "corpus.nbest.candidates",
    "Objective": "objectives.base",
    "Pipeline": "pipeline.pipeline",
    "System": "systems.base",
    "SystemFailure": "errors",
    "adapt": "tuner.adapting",
    "apply": "tuner.applying",
    "compare": "tracking.comparison",
    "compile_kernels": "demo.compiling",
    "correlate": "fitting.correlation",
    "edit_script": "metrics.edit_cost",
    "fit": "fitting.fit",
    "init_config": "pipeline.config.templates",
    "learn": "tuner.learning",
    "list_metrics": "metrics.registry",
    "param": "params",
    "run_demo": "demo.run",
    "score": "scoring",
    "train_amfm": "metrics.amfm.training",
    "train_lm": "language.lm.training",
    "translate": "tuner.translation",
    "tune": "tuner.tuning",
    "write_report": "report.pages",
}
__all__ = list(_HOMES)


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'mttune' has no attribute {name!r}")
        return getattr(import_module(f"mttune.{_HOMES[name]}"), name)
