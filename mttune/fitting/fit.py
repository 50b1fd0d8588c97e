"""Fitting a metric's parameters, or a blend of metrics, to human judgments.

A fit to logged effort allows for each post-editor's pace, and puts edit cost in seconds.
"""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from mttune.corpus.judgments.reading import (
    JudgmentKeywords,
    Judgments,
    JudgmentSource,
    Translations,
    read_judgments,
)
from mttune.corpus.testset import References, Text
from mttune.errors import InputError
from mttune.fitting.constraint import SpoiledTextConstraint
from mttune.fitting.criterion import WHERE_POSSIBLE, Criterion, metric_scores, prepared_for
from mttune.fitting.direction import check_direction
from mttune.fitting.held_out import held_out_evidence, unseen_part, verdict
from mttune.fitting.nested_search import Choice, NestedSearch
from mttune.fitting.rescoring import Rescorer
from mttune.fitting.result import FitResult, FittedParameter, Pace, Training
from mttune.fitting.space import Searched, Space, rounded
from mttune.metrics.base import Metric
from mttune.metrics.edit_cost import EditCost
from mttune.metrics.external import FunctionMetric
from mttune.metrics.fitted import fitted_text
from mttune.metrics.specs import MetricSpec, load_metrics
from mttune.metrics.stored import can_be_stored, check_no_secret
from mttune.params import Values
from mttune.stats.agreement import Agreement, standard_scores
from mttune.support.arrays import Floats, number_labels, rows_by_label
from mttune.support.files import PathLike
from mttune.support.jit import single_threaded
from mttune.support.messages import notice
from mttune.support.overwriting import OutputFiles, OutputKind
from mttune.validation.folds import FEWEST_FOLDS, Folds
from mttune.validation.units import FEWEST_SEGMENTS, FEWEST_UNITS, Units
from mttune.validation.verdict import Finding, judge, too_few_units, with_caveats

_FITTED_FILE = OutputKind("a fitted metric", mark=b"fitted by mttune")

_FOLDS = 5
_FEWEST_IN_A_DOMAIN = 30

_LONGEST_BELIEVED = (
    0.99  # the quantile of seconds a word above which someone had probably left the desk
)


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
    trust_code: bool = False,
    overwrite: bool = False,
    **reading: Unpack[JudgmentKeywords],
) -> FitResult:
    """Fit a metric's parameters, or a blend of several metrics, to human judgments.

    judgments: human scores, as for `correlate`.
    metrics: the metric to start from. Several make a blend.
    output: a .toml file to write the fitted metric to. By default nothing is written.
    test: judgments for the held-out figure, which otherwise comes from nested cross-validation.
    params: the parameters to search, if not all: names, or a dictionary of names with (low, high) or choices.
    statistic, level, group_by: the agreement that is maximised, as for `correlate`.
    trials: how many settings Optuna tries.
    seed: of every random choice.
    overwrite: replace a file that mttune did not write, or that was edited since.
    test_hypotheses, test_references, test_sources, test_docs: the text that `test` lacks.
    hypotheses, references, sources, docs: the text that `judgments` lacks, as for `correlate`.
    reference_system, columns, lower_is_better, higher_is_better, harmonic_mean, standardize, average: how the judgments
        are read, as for `correlate`.
    lang, encoding, join_subwords, raw_text, blank_unchanged, pair_by: how text is read, as for `score`.
    trust_code: run the commands, functions and plug-ins that a fitted metric's file names.
    """
    beside_test: JudgmentKeywords = {
        "hypotheses": test_hypotheses,
        "references": test_references,
        "sources": test_sources,
        "docs": test_docs,
    }
    _check_options(
        output, trials, test is None and any(part is not None for part in beside_test.values())
    )
    paths = [] if output is None else [output, rejected_path(output)]
    inputs = [judgments, metrics, test, reading, beside_test]
    outputs = OutputFiles(_FITTED_FILE, paths, inputs, overwrite)
    chosen = load_metrics(metrics, trust_code=trust_code)
    if output is not None:
        _check_can_be_saved(chosen.values())
    rated = at_one_pace(read_judgments(judgments, **reading))
    criterion = Criterion.asked(rated, statistic, level, group_by)
    folds = _folds(rated, criterion)
    if domains := _domains(rated, criterion, folds):
        folds = replace(folds, groups=number_labels(rated.domains or ()))
    agreement = criterion.agreement(rated, folds.units)
    tested = None
    unseen = None
    caveats: list[str] = []
    if test is not None:
        tested = at_one_pace(read_judgments(test, **(reading | beside_test)))
        unseen, caveats = unseen_part(tested, rated, criterion)
    rescorer = Rescorer([prepared_for(metric, rated) for metric in chosen.values()], rated)
    space = Space(rescorer.start, params)
    start_scores = rescorer.scores({})
    if np.isnan(agreement(start_scores)):
        raise InputError(
            f"{rescorer.start.name}: the scores do not vary, so there is no {criterion} to improve on"
        )
    check_direction(rated, criterion.level, {rescorer.start.name: start_scores}, reading)
    before = start_scores
    if unseen is not None:
        # Measured before the search, so that a test set which the metric cannot score fails early.
        before = metric_scores(prepared_for(rescorer.start, unseen), unseen, for_fitting=True)
        check_direction(unseen, criterion.level, {rescorer.start.name: before}, reading)
    why_not_searched = None
    if criterion.level != "segment" and folds.units.count < FEWEST_UNITS:
        why_not_searched = too_few_units(folds.units)

    choice = Choice(space.start, None)
    spoiled = []
    with single_threaded():
        if why_not_searched is None:
            constraint = SpoiledTextConstraint(rescorer, rated, seed)
            search = NestedSearch(
                rescorer,
                space,
                agreement,
                folds.deal(seed),
                constraint,
                nested=unseen is None,
                seed=seed,
            )
            search.run(trials)
            choice = search.choice()
            spoiled = constraint.figures(choice.values)
        has_moved = choice.strength is not None
        found = rescorer.metric(choice.values).prepare(rated.corpus)
        found_scores = rescorer.scores(choice.values)
        if not has_moved:
            after = before
        elif unseen is None:
            after = search.held_out_scores() * found_scores.std() + found_scores.mean()
        else:
            after = metric_scores(prepared_for(found, unseen), unseen)
        evidence = held_out_evidence(
            unseen or rated, criterion, before, after, seed, cross_validated=unseen is None
        )

    finding = judge(has_moved, evidence.change)
    # A pooled gain must not harm tuning, unless the user has asked for a grouping.
    harms_tuning = group_by in (None, WHERE_POSSIBLE) and evidence.is_worse_within_segments
    if evidence.is_only_length or harms_tuning:
        finding = Finding.DID_NOT_HELP
    caveats = [*caveats, *evidence.caveats(is_deployed=finding.improved)]
    deployed = choice.values if finding.improved else space.start
    metric, timed = _with_pace(rescorer.metric(deployed).prepare(rated.corpus), rated)
    metric = replace(metric, _file_name=Path(output or "").name)
    result = FitResult(
        found.name,
        str(criterion),
        with_caveats(verdict(finding, evidence, str(criterion), why_not_searched), caveats),
        finding is Finding.HELPED,
        dict(choice.values),
        _importances(rescorer, agreement, space.start, choice.values),
        evidence.figures,
        Training(len(rated), agreement(start_scores), agreement(found_scores)),
        choice.strength,
        trials,
        metric.signature(rated.corpus),
        None if output is None else os.fspath(output),
        metric,
        evidence.rows,
        dict(deployed),
        caveats,
        [each for part in (rated, tested) if part for each in part.corpus.provenance.inputs],
        domains,
        timed,
        spoiled,
    )
    if output is not None:
        _save(outputs, Path(output), result, found, _record(result, rated, tested, seed))
    return result


def rejected_path(output: PathLike) -> Path:
    return Path(output).with_suffix(".rejected.toml")


def _save(
    outputs: OutputFiles, path: Path, result: FitResult, found: Metric, record: dict[str, Any]
) -> None:
    """Write the deployed metric, and beside it the fitted one if that was rejected."""
    rejected = rejected_path(path)
    contents = {path: fitted_text(path, result.fitted_metric, record).encode()}
    if result.deployed_params != result.params:
        contents[rejected] = fitted_text(rejected, found, record | {"rejected": True}).encode()
    outputs.write(contents)
    if rejected not in contents:
        outputs.remove(rejected)  # of an earlier fit


def _check_can_be_saved(metrics: Iterable[Metric]) -> None:
    for metric in metrics:
        check_no_secret(metric)
        if isinstance(metric, FunctionMetric):
            raise InputError(
                "a file cannot hold a function; name it as external:function=module:name, or give no output"
            )
        if not can_be_stored(metric):
            raise InputError(
                f"a file cannot hold this {metric.name} object; define its class at the top of a module,"
                " with a `param` for each field, or give no output"
            )


def _check_options(output: PathLike | None, trials: int, stray_test_files: bool) -> None:
    if output is not None and Path(output).suffix.lower() != ".toml":
        raise InputError(
            f"{output}: a fitted metric's file name must end in .toml, which is how -m knows it"
        )
    if trials < 1:
        raise InputError(f"trials must be at least 1, not {trials}")
    if stray_test_files:
        raise InputError("text files for a test set were given without its judgments (--test)")


def _folds(judgments: Judgments, criterion: Criterion) -> Folds:
    """Whatever is one point of the statistic, a document or a system, stands in one fold."""
    corpus = judgments.corpus
    if judgments.system_level:
        raise InputError(
            f"{corpus.origin} scores whole systems; fitting needs scores of single segments"
        )
    if (distinct := Units.of_sentences(corpus).count) < FEWEST_SEGMENTS:
        raise InputError(
            f"{corpus.origin}: too few distinct segments to fit on ({distinct});"
            f" it takes {FEWEST_SEGMENTS}, and hundreds to show a gain"
        )
    if criterion.level == "system":
        systems = criterion.units(judgments, fitted=True)
        return Folds(systems, systems.numbers, _FOLDS)
    return Folds.of_corpus(
        corpus, _FOLDS, may_split_documents=criterion.level == "segment"
    ).of_rows(judgments.segments)


def _domains(judgments: Judgments, criterion: Criterion, folds: Folds) -> list[str]:
    """The language pairs, years or domains to hold out in turn, so that a fit is chosen for carrying over."""
    sizes = Counter(judgments.domains or ())
    if criterion.level == "system" or len(sizes) < 2:
        return []
    # Identical sources may recur in other domains, but a document or a ranking must not be cut in two.
    together = folds.units.numbers if folds.units.kind == "document" else judgments.segments
    is_whole = (
        criterion.group_by == "none"
        and criterion.level == "segment"
        and folds.units.kind != "document"
    )
    is_whole |= len(set(zip(together.tolist(), judgments.domains or (), strict=True))) == len(
        set(together.tolist())
    )
    large = [size for size in sizes.values() if size >= _FEWEST_IN_A_DOMAIN]
    if (
        len(large) < FEWEST_FOLDS
        or (len(large) < len(sizes) and len(large) < _FOLDS)
        or not is_whole
    ):
        notice(
            f"{judgments.corpus.origin} has {len(sizes)} domains or language pairs,"
            " but too few that are large and separate to hold out in turn"
        )
        return []
    return list(sizes)


def _importances(
    rescorer: Rescorer, agreement: Agreement, start: Values, fitted: Values
) -> list[FittedParameter]:
    reached = agreement(rescorer.scores(fitted))
    without = np.array(
        [agreement(rescorer.scores({**fitted, name: start[name]})) for name in fitted]
    )
    losses = np.maximum(reached - np.nan_to_num(without), 0)
    parameters = [
        FittedParameter(name, start[name], fitted[name], float(loss / (losses.sum() or 1)))
        for name, loss in zip(fitted, losses, strict=True)
    ]
    return sorted(parameters, key=lambda parameter: -parameter.importance)


def _record(
    result: FitResult, training: Judgments, test: Judgments | None, seed: int
) -> dict[str, Any]:
    held_out = {
        name: np.round(value, 4).tolist() if isinstance(value, float | tuple) else value
        for name, value in asdict(result.held_out).items()
        if value is not None
    }
    return {
        "judgments": Path(training.corpus.origin).name,
        "digest": training.digest,
        "rows": len(training),
        **(
            {}
            if test is None
            else {"test": Path(test.corpus.origin).name, "test_digest": test.digest}
        ),
        "statistic": result.statistic,
        "trials": result.trials,
        "seed": seed,
        "verdict": result.verdict,
        "held_out": held_out,
    }


def at_one_pace(judgments: Judgments) -> Judgments:
    """Effort on a log scale, since a few segments take very long, and standardised for each post-editor."""
    if judgments.effort is None:
        return judgments
    rates, human = -judgments.human, np.zeros(len(judgments))
    for rows in rows_by_label(judgments.effort.editors or [""] * len(rates)).values():
        floor = 0.5 * rates[rows].mean() or 1.0  # keeps a segment with no keystrokes on the scale
        human[rows] = -standard_scores(np.log(rates[rows] + floor))
    return replace(judgments, human=human)


def _with_pace(metric: Metric, judgments: Judgments) -> tuple[Metric, list[Pace]]:
    """Return edit cost with its `seconds` set, and each post-editor's pace, where time was logged."""
    effort = judgments.effort
    if not isinstance(metric, EditCost) or effort is None or effort.seconds is None:
        return metric, []
    statistics = metric.measure(judgments.corpus, judgments.hypotheses, judgments.segments)
    found = paces(statistics, effort.seconds, effort.editors)
    return metric.with_values({"seconds": rounded(mean_seconds(found))}), found


def paces(statistics: Floats, seconds: Floats, editors: Sequence[str] | None) -> list[Pace]:
    """For each post-editor, the line through seconds a word against cost a word, with long segments counting more."""
    cost, words, found = statistics[:, 0], np.maximum(statistics[:, 1], 1), []
    for editor, rows in rows_by_label(editors or [""] * len(cost)).items():
        rates, weights = seconds[rows] / words[rows], np.sqrt(words[rows])
        line = np.column_stack([weights, weights * cost[rows] / words[rows]])
        reading, slope = np.linalg.lstsq(
            line, weights * np.minimum(rates, np.quantile(rates, _LONGEST_BELIEVED))
        )[0]
        found.append(Pace(editor or None, int(words[rows].sum()), float(reading), float(slope)))
    return found


def mean_seconds(found: list[Pace]) -> float:
    pace = np.average(
        [each.seconds_per_cost for each in found], weights=[each.words for each in found]
    )
    return max(float(pace), 0.0)
