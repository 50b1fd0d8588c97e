"""A sweep's metrics: loading them, checking them on its text, and naming their runs' folders.

A spec is a metric as the user gave it, and a label is its name in results. A signature is a string
of all the settings that can change its score.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.metrics.base import CachedMetric, Metric
from mttune.metrics.specs import MetricSpec, load_metrics, names_a_file
from mttune.metrics.stored import check_no_secret
from mttune.support.files import text_digest
from mttune.sweeping.result import BASELINE

_UNSAFE_IN_FOLDER_NAME = re.compile(r"[^a-z0-9]+")
_MAX_FOLDER_STEM = 40  # characters
_DIGEST_IN_FOLDER_NAME = 8  # hexadecimal digits
_SEGMENTS_TRIED = 2  # with each metric, before the first run


@dataclass(frozen=True)
class SweptMetric:
    """An objective, or a metric that is only scored."""

    spec: MetricSpec  # as `tune` is given it
    on_test: CachedMetric  # prepared for the held-out text
    signature: str

    @property
    def label(self) -> str:
        """Its name in results."""
        return self.on_test.label

    @property
    def folder_name(self) -> str:
        """The name of the folder for its runs, which does not depend on the sweep's other metrics.

        A metric that was given by its name alone keeps that. Any other gets a hash of its
        signature too, so that two settings of one metric have different folders.
        """
        name = self.on_test.metric.name
        stem = _UNSAFE_IN_FOLDER_NAME.sub("-", name.lower())[:_MAX_FOLDER_STEM].strip("-")
        if self.spec == stem:
            return stem
        digest = text_digest([self.signature])[:_DIGEST_IN_FOLDER_NAME]
        return f"{stem or 'metric'}-{digest}"


def load_sweep_metrics(specs: Sequence[MetricSpec], trust_code: bool) -> dict[str, Metric]:
    """Return the metrics by label, in the order of `specs`. Raise InputError for a repeated one."""
    metrics = load_metrics(specs, trust_code=trust_code)
    if len(metrics) < len(specs):
        raise InputError("a metric is given twice; every objective is scored anyway")
    if BASELINE in metrics:
        raise InputError(f"a metric is called {BASELINE}, as the untuned system is; rename it")
    for metric in metrics.values():
        check_no_secret(metric)  # its signature is stored
    return metrics


def prepare_metric(
    spec: MetricSpec, label: str, metric: Metric, tuning: Corpus, testing: Corpus
) -> SweptMetric:
    """Return a metric that is ready to score. Raise InputError if the text lacks what it needs."""
    # As in a run, automatic settings are decided on the tuning set, so that the scores agree.
    resolved = metric.prepare(tuning)
    on_test = CachedMetric(label, resolved, testing)
    if names_a_file(spec):
        # A run would record a relative path as if it began at the config's folder.
        spec = Path(str(spec).strip()).absolute()
    return SweptMetric(spec, on_test, resolved.signature(tuning))


def check_distinct_folders(objectives: Sequence[SweptMetric]) -> None:
    """Raise InputError if two objectives would share a folder, and so resume each other's runs."""
    labels_by_folder: dict[str, str] = {}
    for objective in objectives:
        earlier_label = labels_by_folder.setdefault(objective.folder_name, objective.label)
        if earlier_label != objective.label:
            raise InputError(
                f"the objectives {earlier_label} and {objective.label} have the same name, settings"
                " and code; leave one out, or give two functions different names"
            )


def try_metric(swept: SweptMetric) -> None:
    """Score a few references or sources as if they were output, so that a fault shows early."""
    corpus = swept.on_test.corpus
    texts = corpus.sources or ()
    if corpus.has_references:
        texts = [references[0] for references in corpus.references]
    swept.on_test.score(texts[:_SEGMENTS_TRIED], np.arange(_SEGMENTS_TRIED))
