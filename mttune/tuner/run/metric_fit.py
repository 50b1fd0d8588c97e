"""Adding to a run's result what its fitted metric is, and how well that agrees with people.

A fitted metric is one from `mttune fit` or from a config's [fit] table. Its title is only a file's
name, which tells the reader of a verdict nothing. A caveat is a sentence that weakens the verdict,
and the verdict's text ends with its caveats.
"""

from dataclasses import replace

from mttune.metrics.fit_record import fit_record_of
from mttune.tuner.run.result import TuneResult
from mttune.tuner.task import Task
from mttune.validation import human_agreement
from mttune.validation.verdict import with_caveats, without_caveats


def with_metric_fit(result: TuneResult, task: Task) -> TuneResult:
    """Return the result with its metric's record, also in the verdict, if the metric was fitted."""
    record = fit_record_of(task.metric)
    if record is None:
        return result

    strength = human_agreement.agreement_strength(record)
    sentences = [
        without_caveats(result.verdict, result.caveats),
        human_agreement.describe_fitted_metric(result.title, record),
        f"It {strength}: {human_agreement.describe_agreement(record)}.",
        *human_agreement.agreement_caveats(record),
    ]

    # These two are faults of the run, and not of the fit, so they are among its own caveats.
    references = [text for texts in task.tune.corpus.references for text in texts]
    caveats = human_agreement.language_caveats(record, result.lang, references)
    if not caveats:  # another language may itself change a setting, such as ATEC's stemmer
        caveats = human_agreement.changed_settings_caveats(record, result.signature)
    caveats = [*result.caveats, *caveats]

    verdict = with_caveats(" ".join(sentences), caveats)
    return replace(result, verdict=verdict, caveats=caveats, metric_fit=record)
