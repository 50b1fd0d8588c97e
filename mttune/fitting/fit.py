"""`fit`: searches a metric's parameters, or a blend's, for the best agreement with human judgments.

A row of the judgments is one rated translation. The metric's initial parameters are those that the
user gave. The fitted ones are deployed, which means written to the output file, only if they also
agree better on held-out rows: those of a test set, or else of a nested cross-validation.

The judgments may be logged post-editing effort. `effort.py` then allows for each post-editor's
pace, and converts edit cost to seconds.

A blend is a weighted mean of several metrics. Agreement is the statistic that is maximised, such
as Pearson's correlation with the human scores. A `Rescorer` gives the metric, and its scores of the
training rows, for any parameter values; `{}` means the initial ones. A prepared metric has its
automatic settings decided for a corpus. A unit is what is resampled, such as a document.
"""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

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
from mttune.fitting.constraint import PerturbationConstraint
from mttune.fitting.criterion import AUTO_GROUPING, Criterion, metric_scores, prepare_metric
from mttune.fitting.direction import check_score_direction
from mttune.fitting.effort import calibrate_seconds, standardise_effort
from mttune.fitting.folds import domains_to_hold_out, folds_for
from mttune.fitting.held_out import (
    HeldOutComparison,
    compare_on_held_out,
    unseen_test_rows,
    verdict_text,
)
from mttune.fitting.languages import (
    in_own_language,
    notice_overruled_label,
    rated_language,
)
from mttune.fitting.nested_search import NestedSearch, SelectedSetting
from mttune.fitting.rescoring import Rescorer
from mttune.fitting.result import FitResult, FittedParameter, PerturbationResult, Training
from mttune.fitting.saving import provenance_table, rejected_path, save_fitted_metric
from mttune.fitting.space import FitSpace, ParamSelection
from mttune.fitting.study import FitTrials
from mttune.metrics.base import Metric
from mttune.metrics.external import FunctionMetric
from mttune.metrics.specs import MetricSpec, load_metrics
from mttune.metrics.stored import can_be_stored, check_no_secret
from mttune.params import Values
from mttune.search.plan import Callback
from mttune.stats.agreement import Agreement
from mttune.support.arrays import Floats, label_ids, ratio
from mttune.support.files import PathLike
from mttune.support.jit import single_threaded_blas
from mttune.support.overwriting import OutputFiles, OutputKind
from mttune.validation.folds import Folds
from mttune.validation.units import MIN_UNITS
from mttune.validation.verdict import Finding, judge, too_few_units_clause, with_caveats

_FITTED_FILE = OutputKind("a fitted metric", marker=b"fitted by mttune")


@dataclass(frozen=True)
class _FitData:
    """The judgments that a fit is trained and tested on."""

    training: Judgments
    criterion: Criterion  # the statistic, level and grouping to maximise
    agreement: Agreement  # called with the training rows' scores, it gives that statistic
    folds: Folds
    domains: list[str]  # that the folds are made of, if any
    test: Judgments | None
    unseen_test: Judgments | None  # the test rows that are not in training; None if too few
    caveats: list[str]  # about the test rows that were left out

    @property
    def held_out(self) -> Judgments:
        """The rows that the verdict rests on: the test set's, or the cross-validated ones."""
        return self.training if self.unseen_test is None else self.unseen_test


@dataclass(frozen=True)
class _SearchResult:
    """What the search found, whether or not it is deployed."""

    selected: SelectedSetting
    metric: Metric  # prepared, with the selected values
    training_scores: Floats
    held_out_scores: Floats
    win_rates: list[PerturbationResult]  # of real translations against perturbed copies
    trials: int  # as many as were asked for, unless a callback stopped the search


def fit(
    judgments: JudgmentSource,
    metrics: MetricSpec | Sequence[MetricSpec],
    output: PathLike | None = None,
    *,
    test: "JudgmentSource | None" = None,
    params: ParamSelection | None = None,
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
    callbacks: Sequence[Callback] | None = None,
    **reading: Unpack[JudgmentKeywords],
) -> FitResult:
    """Fit a metric's parameters, or a blend of several metrics, to human judgments.

    judgments: human scores, as for `correlate`.
    metrics: the metric, with its initial parameters. Several make a blend.
    output: a .toml file to write the fitted metric to. By default nothing is written.
    test: judgments for the held-out figure, which otherwise comes from nested cross-validation.
    params: the parameters to search, if not all: names, or a dictionary that gives each name
        (low, high) or choices.
    statistic, level, group_by: the agreement that is maximised, as for `correlate`.
    trials: how many settings Optuna tries.
    seed: the seed of every random choice.
    callbacks: as in Optuna, each is called as `callback(study, trial)` when a trial of the result's
        `study` ends. `study.stop()` ends the trials, and the fit goes on from those that it has.
    overwrite: replace a file that mttune did not write, or that was edited since.
    test_hypotheses, test_references, test_sources, test_docs: the text that `test` lacks.
    hypotheses, references, sources, docs: the text that `judgments` lacks, as for `correlate`.
    reference_system, columns, standardize, average: how the judgments are read, as for `correlate`.
    lower_is_better, higher_is_better, harmonic_mean: what their scores mean, as for `correlate`.
    lang, encoding, join_subwords, raw_text, blank_unchanged, pair_by: how text is read, as for
        `score`.
    trust_code: run the commands, functions and plug-ins that a fitted metric's file names.
    """
    test_text: JudgmentKeywords = {
        "hypotheses": test_hypotheses,
        "references": test_references,
        "sources": test_sources,
        "docs": test_docs,
    }
    _check_options(output, trials, test, test_text)
    _check_callbacks(callbacks)
    output_files = OutputFiles(
        _FITTED_FILE,
        [] if output is None else [output, rejected_path(output)],
        [judgments, metrics, test, reading, test_text],  # inputs, which must not be overwritten
        overwrite,
    )
    initial_metrics = load_metrics(metrics, trust_code=trust_code).values()
    if output is not None:
        _check_can_be_saved(initial_metrics)

    training = standardise_effort(read_judgments(judgments, **reading))
    notice_overruled_label(training)
    criterion = Criterion.from_options(training, statistic, level, group_by)
    data = _prepare_data(training, criterion, test, reading | test_text)

    # Score with the initial parameters first, so that data which cannot be used fails early.
    rescorer = Rescorer([prepare_metric(metric, training) for metric in initial_metrics], training)
    space = FitSpace(rescorer.initial_metric, params)
    initial_scores, initial_held_out = _initial_scores(data, rescorer, reading)
    fit_trials = FitTrials(space, str(criterion), callbacks or ())
    fit_trials.add(space.initial, data.agreement(initial_scores))

    # Search, and compare the result with the initial parameters on held-out rows.
    why_not_searched = None
    if criterion.level != "segment" and data.folds.units.count < MIN_UNITS:
        why_not_searched = too_few_units_clause(data.folds.units)
    with single_threaded_blas():
        if why_not_searched is None:
            fitted = _search(data, rescorer, space, initial_held_out, trials, seed, fit_trials)
        else:
            fitted = _result_without_search(data, rescorer, space, initial_held_out, trials)
        comparison = compare_on_held_out(
            data.held_out,
            criterion,
            before=initial_held_out,
            after=fitted.held_out_scores,
            seed=seed,
            cross_validated=data.unseen_test is None,
        )

    # Decide whether to deploy the fitted parameters or the initial ones.
    finding = _judge_fit(fitted.selected, comparison, group_by)
    caveats = [*data.caveats, *comparison.caveats(is_deployed=finding.improved)]
    verdict = verdict_text(finding, comparison, str(criterion), why_not_searched)
    # `finding.improved` is true for any held-out gain, whether or not it is significant.
    deployed_values = fitted.selected.values if finding.improved else space.initial
    deployed = rescorer.metric(deployed_values).prepare(training.corpus)
    deployed, editor_paces = calibrate_seconds(deployed, training)
    fit_trials.mark_deployed(deployed_values)

    input_files = list(training.corpus.provenance.inputs)
    if data.test is not None:
        input_files += data.test.corpus.provenance.inputs
    result = FitResult(
        metric=fitted.metric.name,
        statistic=str(criterion),
        verdict=with_caveats(verdict, caveats),
        improved=finding is Finding.HELPED,
        params=dict(fitted.selected.values),
        parameters=_importances(rescorer, data.agreement, space.initial, fitted.selected.values),
        held_out=comparison.figures,
        training=Training(
            rows=len(training),
            start=data.agreement(initial_scores),
            fitted=data.agreement(fitted.training_scores),
        ),
        pull=fitted.selected.strength,
        trials=fitted.trials,
        signature=deployed.signature(training.corpus),
        output=None if output is None else os.fspath(output),
        fitted_metric=deployed,
        rows=comparison.rows,
        study=fit_trials.study,
        deployed_params=dict(deployed_values),
        caveats=caveats,
        inputs=input_files,
        domains=data.domains,
        paces=editor_paces,
        spoiled=fitted.win_rates,
        lang=rated_language(data.held_out),
    )
    # A fitted metric is shown under its file's name, and keeps the record of its fit.
    provenance = provenance_table(result, data.training, data.test, data.held_out, seed)
    deployed = replace(deployed, _file_name=Path(output or "").name, _fitted_on=provenance)
    result = replace(result, fitted_metric=deployed)
    if output is not None:
        save_fitted_metric(output_files, Path(output), result, fitted.metric, provenance, training)
    return result


def _check_options(
    output: PathLike | None, trials: int, test: "JudgmentSource | None", test_text: JudgmentKeywords
) -> None:
    """Raise InputError for a bad output name or trial count, or test text without judgments."""
    if output is not None and Path(output).suffix.lower() != ".toml":
        raise InputError(
            f"{output}: a fitted metric's file name must end in .toml, so that -m recognises it"
        )
    if trials < 1:
        raise InputError(f"trials must be at least 1, not {trials}")
    if test is None and any(text is not None for text in test_text.values()):
        raise InputError("text files for a test set were given without its judgments (--test)")


def _check_callbacks(callbacks: Sequence[Callback] | None) -> None:
    """Raise InputError unless the callbacks are a list of functions, or None."""
    if callbacks is None:
        return
    if not isinstance(callbacks, Sequence) or not all(map(callable, callbacks)):
        raise InputError("callbacks must be a list of functions that take a study and a trial")


def _check_can_be_saved(metrics: Iterable[Metric]) -> None:
    """Raise InputError if a metric cannot be written to a file, or its settings hold a secret."""
    for metric in metrics:
        check_no_secret(metric)
        # Such a metric wraps a Python function object.
        if isinstance(metric, FunctionMetric):
            raise InputError(
                "a file cannot hold a function;"
                " name it as external:function=module:name, or give no output"
            )
        if not can_be_stored(metric):
            raise InputError(
                f"a file cannot hold this {metric.name} object; define its class at the top of a"
                " module, with a `param` for each field, or give no output"
            )


def _prepare_data(
    training: Judgments,
    criterion: Criterion,
    test_source: "JudgmentSource | None",
    test_reading: JudgmentKeywords,
) -> _FitData:
    """Make the folds of the training rows, and read the test set if there is one.

    Where there are enough domains, each fold is made of whole domains. `test_reading` holds the
    options for reading the test set.
    """
    folds = folds_for(training, criterion)
    domains = domains_to_hold_out(training, criterion, folds.units)
    if domains:
        folds = replace(folds, groups=label_ids(training.domains or ()))
    agreement = criterion.agreement(training, folds.units)

    test = None
    unseen_test = None
    caveats: list[str] = []
    if test_source is not None:
        test = standardise_effort(read_judgments(test_source, **test_reading))
        test = in_own_language(test, training)
        unseen_test, caveats = unseen_test_rows(test, training, criterion)
    return _FitData(
        training=training,
        criterion=criterion,
        agreement=agreement,
        folds=folds,
        domains=domains,
        test=test,
        unseen_test=unseen_test,
        caveats=caveats,
    )


def _initial_scores(
    data: _FitData, rescorer: Rescorer, reading: JudgmentKeywords
) -> tuple[Floats, Floats]:
    """Return the initial metric's scores of the training rows, and of the held-out rows.

    Without a test set, those are the same rows. Raise InputError if the scores are constant, or if
    the human scores seem to run the wrong way and the options in `reading` do not state the way.
    """
    metric = rescorer.initial_metric
    level = data.criterion.level
    training_scores = rescorer.scores({})
    if np.isnan(data.agreement(training_scores)):
        raise InputError(
            f"{metric.name}: the scores do not vary, so there is no {data.criterion} to improve on"
        )
    check_score_direction(data.training, level, {metric.name: training_scores}, reading)

    test = data.unseen_test
    if test is None:
        return training_scores, training_scores
    test_scores = metric_scores(prepare_metric(metric, test), test, for_fitting=True)
    check_score_direction(test, level, {metric.name: test_scores}, reading)
    return training_scores, test_scores


def _search(
    data: _FitData,
    rescorer: Rescorer,
    space: FitSpace,
    initial_held_out: Floats,
    trials: int,
    seed: int,
    fit_trials: FitTrials,
) -> _SearchResult:
    """Search the parameters, and score the training and the held-out rows with the result.

    If the search keeps the initial parameters, the held-out scores are `initial_held_out`. The
    settings that it explores, and the one that it selects, are added to `fit_trials`.
    """
    test = data.unseen_test
    # The metric must go on scoring real translations above perturbed copies, such as padded ones.
    constraint = PerturbationConstraint(rescorer, data.training, seed)
    folds = data.folds.assign(seed)  # each training row's fold
    search = NestedSearch(
        rescorer, space, data.agreement, folds, constraint, nested=test is None, seed=seed
    )
    search.run(trials, fit_trials)
    selected = search.select()
    win_rates = constraint.win_rates(selected.values)
    metric = rescorer.metric(selected.values).prepare(data.training.corpus)
    training_scores = rescorer.scores(selected.values)
    fit_trials.add(selected.values, data.agreement(training_scores))

    if selected.is_initial:
        held_out_scores = initial_held_out
    elif test is None:
        # Out-of-fold scores are standardised, so put them on the fitted metric's scale.
        held_out_scores = search.out_of_fold_scores() * training_scores.std()
        held_out_scores += training_scores.mean()
    else:
        held_out_scores = metric_scores(prepare_metric(metric, test), test)
    return _SearchResult(
        selected, metric, training_scores, held_out_scores, win_rates, search.trials_run
    )


def _result_without_search(
    data: _FitData, rescorer: Rescorer, space: FitSpace, initial_held_out: Floats, trials: int
) -> _SearchResult:
    """Return the initial parameters as the result, where there is too little data to search."""
    return _SearchResult(
        # A regularisation strength of None marks the initial values.
        selected=SelectedSetting(space.initial, strength=None),
        metric=rescorer.metric(space.initial).prepare(data.training.corpus),
        training_scores=rescorer.scores(space.initial),
        held_out_scores=initial_held_out,
        win_rates=[],
        trials=trials,
    )


def _judge_fit(
    selected: SelectedSetting, comparison: HeldOutComparison, group_by: str | None
) -> Finding:
    """Classify the held-out change in agreement. `group_by` is the option as the user gave it.

    A gain does not count if it only follows length. Unless the user chose a grouping, nor does it
    count if agreement among the translations of one segment falls, since that would harm tuning.
    """
    is_default_grouping = group_by in (None, AUTO_GROUPING)
    if comparison.is_gain_from_length:
        return Finding.DID_NOT_HELP
    if is_default_grouping and comparison.is_worse_within_segments:
        return Finding.DID_NOT_HELP
    return judge(not selected.is_initial, comparison.change)


def _importances(
    rescorer: Rescorer, agreement: Agreement, initial: Values, fitted: Values
) -> list[FittedParameter]:
    """Return the searched parameters with their importance by ablation, the most important first.

    A parameter's importance is the agreement that is lost when it alone is reset to its initial
    value, as a share of all such losses.
    """
    fitted_agreement = agreement(rescorer.scores(fitted))
    ablated = [agreement(rescorer.scores({**fitted, name: initial[name]})) for name in fitted]
    losses = np.maximum(fitted_agreement - np.nan_to_num(ablated), 0)
    shares = ratio(losses, losses.sum())  # all 0 if nothing is lost
    parameters = [
        FittedParameter(name, default=initial[name], fitted=fitted[name], importance=float(share))
        for name, share in zip(fitted, shares, strict=True)
    ]
    return sorted(parameters, key=lambda parameter: -parameter.importance)
