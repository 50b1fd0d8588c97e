"""The metric of a run whose manifest, of format 1, had only its signature."""

from contextlib import suppress

from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.registry import METRICS, create_metric
from mttune.metrics.stored import runs_user_code


def metric_from_signature(signature: str, corpus: Corpus) -> Metric | None:
    """Return the built-in metric that has this signature on `corpus`, if the signature spells it out.

    It does not where it has only the hash of a file.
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
        # The first field is the number of references, which may differ.
        if metric.prepare(corpus).signature(corpus).split("|")[2:] == fields[1:]:
            return metric
    return None
