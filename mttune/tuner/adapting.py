"""`adapt`: learn from raw MT output and its post-edits, and write a run that corrects new output.

The steps are:

1. Read the post-edits, any test set, and the user's forced and forbidden terms.
2. Lock the run folder, and start or resume the run.
3. With several engines, learn to select one for each segment (`methods/engines.py`).
4. Learn the corrections, and choose their thresholds (`methods/corrections.py`).
5. Judge the result on held-out text (`run/summary.py`), and write the files (`run/writing.py`).

A `LoadedTestSet` is a set of post-edits: its `corpus` has them as references, its `outputs` has
each engine's raw output by name, and `written` has that output before Unicode normalisation.

A stage is one step of learning (3 or 4), and works on the output of the one before it.
`terminology` is the user's forced and forbidden terms.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from mttune.corpus.arguments import Outputs
from mttune.corpus.glossary import with_job_languages
from mttune.corpus.loading import LoadedTestSet
from mttune.corpus.read_options import AdaptKeywords, ReadOptions
from mttune.corpus.testset import References, Text
from mttune.corrections.constraints import Constraints
from mttune.errors import InputError
from mttune.metrics.base import Metric
from mttune.metrics.specs import MetricSpec, load_metric
from mttune.metrics.stored import check_no_secret
from mttune.params import Param
from mttune.pipeline.config.post_edits import (
    ConstraintSpecs,
    engine_name,
    in_engine_order,
    load_post_edits,
    load_terminology,
)
from mttune.pipeline.folder import CORRECTIONS_FILES, JOURNAL, VERDICT_FILES, RunFolder, open_folder
from mttune.pipeline.manifest import RunKind
from mttune.search.storage import open_studies
from mttune.support.files import PathLike, text_digest
from mttune.support.jit import single_threaded_blas
from mttune.tuner.methods.corrections import learn_corrections
from mttune.tuner.methods.engines import TextsByEngine, learn_engine_selection
from mttune.tuner.resuming import keep_stored_defaults
from mttune.tuner.run.adaptation import estimate_seconds_per_keystroke
from mttune.tuner.run.outputs import TEST, TUNE, OutputPair, StageOutputs
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.summary import summarise
from mttune.tuner.run.tuned_stages import TunedStages
from mttune.tuner.run.verdict import ADAPTING
from mttune.tuner.run.writing import write_results
from mttune.tuner.task import Task, build_task

ADAPT = "adapt"  # the optimizer that the results of `adapt` and `learn` name

_SEED = Param(1, "seed of every random choice", int, low=0, high=2**31 - 1)


def adapt(
    post_edits: PathLike | Sequence[PathLike] | Any = None,
    output: PathLike | None = None,
    *,
    test: PathLike | Sequence[PathLike] | Any = None,
    sources: Text | None = None,
    mt: Outputs | None = None,
    references: References | None = None,
    docs: Text | None = None,
    test_sources: Text | None = None,
    test_mt: Outputs | None = None,
    test_references: References | None = None,
    test_docs: Text | None = None,
    metric: MetricSpec = "edit-cost",
    forbid: ConstraintSpecs = (),
    force: ConstraintSpecs = (),
    seed: int = 1,
    default_guards: bool = True,
    trust_code: bool = False,
    overwrite: bool = False,
    **reading: Unpack[AdaptKeywords],
) -> TuneResult:
    """Learn what post-editors change, measure the saving on held-out text, and write a run folder.

    post_edits: tables, CAT files, folders or a data frame with the raw output and its post-edit.
    output: the run folder, which `apply` takes.
    test: more post-edits, which only check the result. Without them, it is checked by replaying
        `post_edits` in order, and correcting each from the earlier ones.
    sources, mt, references, docs: in place of `post_edits`, the source text, the raw output, the
        post-edits and the document ids, as files or in memory. For several engines, `mt` is a list
        of paths or a dictionary by name.
    test_sources, test_mt, test_references, test_docs: the same, in place of `test`.
    metric: what is to be improved: a spec, a fitted metric or a function. It must use references.
    forbid: rewrites never to make, each as "old -> new"; words never to change; or files that list
        them.
    force: terms always to replace, each as "old -> new"; or glossary files.
    seed: the seed of every random choice.
    lang, encoding, raw_text, blank_unchanged, take, pair_by: how text is read, as for `score`.
    default_guards: False lifts the default constraints, so that the result may harm the second
        metric or the length on held-out text, or add QA errors there.
    trust_code: run the commands, functions and plug-ins that a fitted metric's file names.
    overwrite: replace files in the run folder that mttune did not write, or that were edited since.
    """
    if output is None:
        raise InputError("name a folder for the run (-o)")
    tuned_metric = load_metric(metric, trust_code=trust_code)
    check_reads_references(tuned_metric)

    options = ReadOptions.from_keywords(reading, AdaptKeywords)
    tuning = load_post_edits(post_edits, mt, references, sources, docs, options)
    testing = None
    test_arguments = (test, test_mt, test_references, test_sources, test_docs)
    if any(argument is not None for argument in test_arguments):
        # "test-" is the prefix of the options that errors name.
        testing = load_post_edits(
            test, test_mt, test_references, test_sources, test_docs, options, "test-"
        )
        _check_test_has_sources(tuning, testing)
    # A glossary is read for the language pair that the post-edits' files name.
    glossary_options = with_job_languages(options, tuning.corpus.provenance.inputs)
    terminology = load_terminology(forbid, force, glossary_options)

    make_task = partial(build_task, ADAPT, tuned_metric, seed=_SEED.check("seed", seed))
    task = make_task(tuning.corpus, testing.corpus if testing else None)

    with single_threaded_blas(), open_folder(Path(output), overwrite=overwrite) as folder:
        # Fail before the work if a result file would replace one of the user's.
        folder.check_replaceable([*VERDICT_FILES, *CORRECTIONS_FILES])
        # A run that an earlier release began keeps that release's defaults for its metrics.
        task = keep_stored_defaults(task, make_task, folder)
        seconds = estimate_seconds_per_keystroke(task.tune.corpus, list(tuning.outputs.values()))
        task = replace(task, seconds_per_keystroke=seconds, has_default_constraints=default_guards)
        # Refuse an API key in the metric's command, since the run would store it. A run that
        # already stores one must still resume.
        if not folder.has_results:
            check_no_secret(tuned_metric)
        # Record the inputs, or raise InputError if the folder has results for others.
        folder.claim(RunKind.ADAPT, _run_inputs(task, tuning, testing))

        tuned = _run_stages(task, tuning, testing, terminology, folder)
        result = summarise(task, tuned, folder.path, ADAPTING)
        write_results(folder, task, tuned, result)
    return result


def check_reads_references(metric: Metric) -> None:
    """Raise InputError for a reference-free metric, which cannot compare with the post-edits."""
    if not metric.reads_references:
        raise InputError(
            f"{metric.name} does not look at post-edits, so adapt cannot learn with it"
        )


def _check_test_has_sources(tuning: LoadedTestSet, testing: LoadedTestSet) -> None:
    """Raise InputError if the post-edits have their source text, and the test set does not."""
    if tuning.corpus.sources is not None and testing.corpus.sources is None:
        raise InputError(
            f"{testing.corpus.origin} needs its source text (--test-src), as the post-edits have"
            " theirs"
        )


def _run_inputs(task: Task, tuning: LoadedTestSet, testing: LoadedTestSet | None) -> dict[str, Any]:
    """Return the inputs that must stay the same for the run to be resumed."""

    def digests(loaded: LoadedTestSet) -> list[str]:
        return [loaded.corpus.digest, *map(text_digest, loaded.outputs.values())]

    return {
        "optimizer": ADAPT,
        "metric": task.metric.signature(tuning.corpus),
        "post-edits": digests(tuning),
        "test data": digests(testing) if testing else None,
        "seed": task.seed,
    }


def _run_stages(
    task: Task,
    tuning: LoadedTestSet,
    testing: LoadedTestSet | None,
    terminology: Constraints,
    folder: RunFolder,
) -> TunedStages:
    """Learn to select among the engines, if there are several, and then to correct the output."""
    # The Optuna studies are kept in the journal file; None means that there is no database.
    with open_studies(folder.path / JOURNAL, None, folder.name) as studies:
        engines = _engine_names(tuning)
        tune_texts = dict(zip(engines, tuning.outputs.values(), strict=True))
        test_texts = None
        written_test_texts = None
        if testing:
            test_texts = _match_test_engines(engines, testing.outputs)
            written_test_texts = _match_test_engines(engines, testing.written)

        if len(engines) == 1:
            raw = _raw_outputs(engines[0], tune_texts, test_texts, written_test_texts)
            corrections = learn_corrections(
                task,
                previous=raw,
                previous_differs=False,
                terminology=terminology,
                studies=studies,
                folder=folder,
            )
            return TunedStages([corrections])

        selection = learn_engine_selection(
            task, tune_texts, test_texts, written_test_texts, studies, folder
        )
        corrections = learn_corrections(
            task, selection.outputs, selection.differs_from_baseline, terminology, studies, folder
        )
        return TunedStages([selection, corrections])


def _engine_names(tuning: LoadedTestSet) -> list[str]:
    """Return each engine's column or file name, or all the full names if two would be the same.

    An output's full name is FILE or FILE#COLUMN.
    """
    short_names = [engine_name(name) for name in tuning.outputs]
    if len(set(short_names)) == len(short_names):
        return short_names
    return list(tuning.outputs)


def _match_test_engines(engines: list[str], test_outputs: TextsByEngine) -> TextsByEngine:
    """Return the test set's outputs under these engines' names, matched by name or by order."""
    return dict(zip(engines, in_engine_order(engines, test_outputs, "the test set"), strict=True))


def _raw_outputs(
    engine: str,
    tune_texts: TextsByEngine,
    test_texts: TextsByEngine | None,
    written_test_texts: TextsByEngine | None,
) -> StageOutputs:
    """Return one engine's raw output in the form of a stage's output, for corrections to follow.

    `written_test_texts` is `test_texts` before Unicode normalisation. Both are None without a test
    set.
    """
    test = None
    written_test = None
    if test_texts and written_test_texts:
        test = OutputPair.unchanged(TEST, test_texts[engine])
        written_test = OutputPair.unchanged(TEST, written_test_texts[engine])
    tune = OutputPair.unchanged(TUNE, tune_texts[engine])
    return StageOutputs(tune, test, held_out=None, written_test=written_test)
