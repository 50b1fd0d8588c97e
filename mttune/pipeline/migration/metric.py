"""Recreating the metric of a run of format 1, whose manifest has only the metric's signature.

A signature is the metric's name, and then `key:value` fields, all joined by `|`.
"""

from contextlib import suppress

from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.registry import METRICS, create_metric
from mttune.metrics.stored import runs_user_code


def metric_from_signature(signature: str, corpus: Corpus) -> Metric | None:
    """Return the built-in metric that has this signature on `corpus`.

    Return None if the signature does not spell the metric out, as where it has only the hash of a
    file, or if the metric would run the user's code.
    """
    name, *fields = signature.split("|")
    if name not in METRICS.built_in:
        return None

    declared = METRICS.find(name).declared()
    settings = {}
    for field in fields:
        key, _, value = field.partition(":")
        if key in declared:
            settings[key] = value

    with suppress(InputError):
        metric = create_metric(name, settings)
        if runs_user_code(metric):
            return None
        # Check that the recreated metric has the same signature.
        _, *new_fields = metric.prepare(corpus).signature(corpus).split("|")
        # The first field is the number of references, which may differ.
        if new_fields[1:] == fields[1:]:
            return metric
    return None
