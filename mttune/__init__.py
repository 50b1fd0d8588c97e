"""Learn from post-edits, tune MT systems, fit metrics to human scores, and catch regressions.

The names in `__all__` are the public interface. Submodules are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"

if TYPE_CHECKING:
    from mttune.comparing.compare import compare as compare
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
    from mttune.qa_checks.base import Finding as Finding
    from mttune.qa_checks.base import QaCheck as QaCheck
    from mttune.qa_checks.base import Segment as Segment
    from mttune.qa_checks.checking import qa as qa
    from mttune.report.pages import write_report as write_report
    from mttune.scoring import score as score
    from mttune.sweeping.sweep import sweep as sweep
    from mttune.systems.base import System as System
    from mttune.tracking.history import History as History
    from mttune.tuner.adapting import adapt as adapt
    from mttune.tuner.applying import apply as apply
    from mttune.tuner.learning import learn as learn
    from mttune.tuner.translation import translate as translate
    from mttune.tuner.tuning import tune as tune

# The module that defines each public name. It is imported on first use, which keeps `import mttune`
# and `mttune --help` fast.
_MODULES = {
    "Corpus": "mttune.corpus.testset",
    "Finding": "mttune.qa_checks.base",
    "History": "mttune.tracking.history",
    "InputError": "mttune.errors",
    "Metric": "mttune.metrics.base",
    "MttuneError": "mttune.errors",
    "NBest": "mttune.corpus.nbest.candidates",
    "Objective": "mttune.objectives.base",
    "Pipeline": "mttune.pipeline.pipeline",
    "QaCheck": "mttune.qa_checks.base",
    "Segment": "mttune.qa_checks.base",
    "System": "mttune.systems.base",
    "SystemFailure": "mttune.errors",
    "adapt": "mttune.tuner.adapting",
    "apply": "mttune.tuner.applying",
    "compare": "mttune.comparing.compare",
    "compile_kernels": "mttune.demo.compiling",
    "correlate": "mttune.fitting.correlation",
    "edit_script": "mttune.metrics.edit_cost",
    "fit": "mttune.fitting.fit",
    "init_config": "mttune.pipeline.config.templates",
    "learn": "mttune.tuner.learning",
    "list_metrics": "mttune.metrics.registry",
    "param": "mttune.params",
    "qa": "mttune.qa_checks.checking",
    "run_demo": "mttune.demo.run",
    "score": "mttune.scoring",
    "sweep": "mttune.sweeping.sweep",
    "train_amfm": "mttune.metrics.amfm.training",
    "train_lm": "mttune.language.lm.training",
    "translate": "mttune.tuner.translation",
    "tune": "mttune.tuner.tuning",
    "write_report": "mttune.report.pages",
}
__all__ = list(_MODULES)


def __dir__() -> list[str]:
    """Return the public names, including those that are not yet imported."""
    return __all__


# Hidden from type checkers, which would otherwise accept any attribute of this module.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import a public name on demand (PEP 562)."""
        if name not in _MODULES:
            raise AttributeError(f"module 'mttune' has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)
