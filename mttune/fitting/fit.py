"""Fitting a metric's parameters, or a blend of metrics, to human judgments."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from mttune.corpus.judgments.reading import Judgments, JudgmentSource, Reading, Translations, read_judgments
from mttune.corpus.testset import References, Text
from mttune.errors import InputError
from mttune.fitting.criterion import Criterion, metric_scores, prepared_for
from mttune.fitting.held_out import held_out_figures, verdict
from mttune.fitting.nested_search import FOLDS, Search
from mttune.fitting.rescoring import Rescorer
from mttune.fitting.result import FitResult, FittedParameter, Training
from mttune.fitting.space import Searched, Space
from mttune.metrics.fitted import save_fitted
from mttune.metrics.registry import MetricSpec, load_metrics
from mttune.params import Values
from mttune.stats.agreement import Agreement
from mttune.support.arrays import Ints
from mttune.support.files import PathLike, check_same_kind
from mttune.support.jit import single_threaded
from mttune.support.messages import notice
from mttune.validation.folds import assign_folds, linked_groups

_FEWEST_SEGMENTS = 2 * FOLDS


def fit(
    judgments: JudgmentSource,
    metrics: MetricSpec | Sequence[MetricSpec],
    output: PathLike | None = None,
    *,
    test: "JudgmentSource | None" = None,
    params: Searched | None = None,
    statistic: str = "pearson",
    level: str | None = None,
    group_by: str | None = None,
    trials: int = 150,
    seed: int = 0,
    test_hypotheses: Translations | None = None,
    test_references: References | None = None,
    test_sources: Text | None = None,
    test_docs: Text | None = None,
    **reading: Unpack[Reading],
) -> FitResult:
    """Fit one metric, or a blend of several, and write it to `output` (a .toml file) if that is given.

    test: judgments for the held-out figure, which otherwise comes from nested cross-validation.
    params: the parameters to search, if not all: names, or names with (low, high) or choices.
    """
    beside_test: Reading = {
        "hypotheses": test_hypotheses,
        "references": test_references,
        "sources": test_sources,
        "docs": test_docs,
    }
    _check_options(output, trials, test is None and any(part is not None for part in beside_test.values()))
    chosen = load_metrics(metrics)
    rated = read_judgments(judgments, **reading)
    criterion = Criterion.asked(rated, statistic, level, group_by)
    agreement, folds = criterion.agreement(rated), _folds(rated, seed)
    unseen = None if test is None else _test_set(read_judgments(test, **(reading | beside_test)), rated, criterion)
    rescorer = Rescorer([prepared_for(metric, rated) for metric in chosen.values()], rated)
    space = Space(rescorer.start, params)
    start_scores = rescorer.scores({})
    _check_start(agreement(start_scores), rescorer.start.name, criterion)
    # Measured before the search, so that a test set which the metric cannot score fails early.
    before = start_scores if unseen is None else metric_scores(prepared_for(rescorer.start, unseen), unseen)

    with single_threaded():
        search = Search(rescorer, space, agreement, folds, nested=unseen is None, seed=seed)
        search.run(trials)
        choice = search.choice()
        fitted, fitted_scores = rescorer.metric(choice.values).prepare(rated.corpus), rescorer.scores(choice.values)
        if choice.pull is None:
            after = before
        elif unseen is None:
            after = search.held_out_scores() * fitted_scores.std() + fitted_scores.mean()
        else:
            after = metric_scores(prepared_for(fitted, unseen), unseen)
        method = "cross-validation" if unseen is None else "test set"
        held_out, rows = held_out_figures(method, unseen or rated, criterion, before, after, seed)

    result = FitResult(
        fitted.name,
        str(criterion),
        verdict(held_out, str(criterion), kept_start=choice.pull is None),
        held_out.interval[0] > 0,
        dict(choice.values),
        _importances(rescorer, agreement, space.start, choice.values),
        held_out,
        Training(len(rated), agreement(start_scores), agreement(fitted_scores)),
        choice.pull,
        trials,
        fitted.signature(rated.corpus),
        None if output is None else os.fspath(output),
        fitted,
        rows,
    )
    if output is not None:
        save_fitted(output, fitted, _record(result, rated, unseen, seed))
    return result


def _check_options(output: PathLike | None, trials: int, stray_test_files: bool) -> None:
    if output is not None and Path(output).suffix.lower() != ".toml":
        raise InputError(f"{output}: a fitted metric's file name must end in .toml, which is how -m knows it")
    if output is not None:
        check_same_kind(output, "a fitted metric", b"fitted by mttune")
    if trials < 1:
        raise InputError(f"trials must be at least 1, not {trials}")
    if stray_test_files:
        raise InputError("text files for a test set were given without its judgments (--test)")


def _check_start(agreement: float, name: str, criterion: Criterion) -> None:
    if np.isnan(agreement):
        raise InputError(f"{name}: the scores do not vary, so there is no {criterion} to improve on")
    if agreement < -0.1:
        notice(f"{name} correlates negatively; if a lower human score is better, pass --lower-is-better")


def _identities(judgments: Judgments) -> Sequence[Any]:
    """What shows two segments to be the same sentence."""
    corpus = judgments.corpus
    return corpus.sources or (corpus.references if corpus.has_references else range(len(corpus)))


def _folds(judgments: Judgments, seed: int) -> Ints:
    """Folds keep together the rows of one sentence and, where there are enough documents, of one document."""
    corpus, sentences = judgments.corpus, _identities(judgments)
    if judgments.system_level:
        raise InputError(f"{corpus.origin} scores whole systems; fitting needs scores of single segments")
    if (distinct := len(set(sentences))) < _FEWEST_SEGMENTS:
        raise InputError(
            f"{corpus.origin}: too few distinct segments to fit on ({distinct});"
            f" it takes {_FEWEST_SEGMENTS}, and hundreds to show a gain"
        )
    # A stock phrase such as "(Applause)" can link all the documents; it is then left to recur across folds.
    for groups in (linked_groups(len(corpus), sentences, corpus.docs), linked_groups(len(corpus), corpus.docs)):
        sizes = np.bincount(groups[judgments.segments])
        if corpus.docs is not None and len(sizes) >= FOLDS and 2 * sizes.max() <= len(judgments):
            return assign_folds(groups[judgments.segments], FOLDS, seed)
    if corpus.docs is not None:
        notice(f"{corpus.origin}: too few documents for {FOLDS} even folds, so folds keep only segments together")
    return assign_folds(linked_groups(len(corpus), sentences)[judgments.segments], FOLDS, seed)


def _test_set(test: Judgments, training: Judgments, criterion: Criterion) -> Judgments:
    Criterion.asked(test, criterion.statistic, criterion.level, criterion.group_by).agreement(test)
    if test.system_level:
        raise InputError(f"{test.corpus.origin} scores whole systems; check the fitted metric on it with correlate")
    seen = {text for text in _identities(training) if not isinstance(text, int)}
    if shared := sum(text in seen for text in test.by_row(_identities(test))):
        notice(f"{test.corpus.origin}: {shared} of its {len(test)} rows translate segments that were also fitted on")
    return test


def _importances(rescorer: Rescorer, agreement: Agreement, start: Values, fitted: Values) -> list[FittedParameter]:
    reached = agreement(rescorer.scores(fitted))
    without = np.array([agreement(rescorer.scores({**fitted, name: start[name]})) for name in fitted])
    losses = np.maximum(reached - np.nan_to_num(without), 0)
    parameters = [
        FittedParameter(name, start[name], fitted[name], float(loss / (losses.sum() or 1)))
        for name, loss in zip(fitted, losses, strict=True)
    ]
    return sorted(parameters, key=lambda parameter: -parameter.importance)


def _record(result: FitResult, training: Judgments, test: Judgments | None, seed: int) -> dict[str, Any]:
    held_out = {
        name: np.round(value, 4).tolist() if isinstance(value, float | tuple) else value
        for name, value in asdict(result.held_out).items()
        if value is not None
    }
    return {
        "judgments": Path(training.corpus.origin).name,
        "digest": training.digest,
        "rows": len(training),
        **({} if test is None else {"test": Path(test.corpus.origin).name, "test_digest": test.digest}),
        "statistic": result.statistic,
        "trials": result.trials,
        "seed": seed,
        "verdict": result.verdict,
        "held_out": held_out,
    }
