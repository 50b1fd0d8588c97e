"""`adapt`: from raw output and its post-edits to a run folder that can correct new output."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from mttune.corpus.arguments import Outputs as OutputTexts
from mttune.corpus.glossary import for_job
from mttune.corpus.loading import Loaded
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
    in_order_of,
    load_constraints,
    load_post_edits,
)
from mttune.pipeline.folder import CORRECTIONS_FILES, JOURNAL, VERDICT_FILES, RunFolder, open_folder
from mttune.pipeline.manifest import Kind
from mttune.search.storage import Studies, open_studies
from mttune.support.files import PathLike, text_digest
from mttune.support.jit import single_threaded
from mttune.tuner.methods.corrections import learn_corrections
from mttune.tuner.methods.engines import choose_engines
from mttune.tuner.resuming import resumed_task
from mttune.tuner.run.adaptation import logged_pace
from mttune.tuner.run.outputs import Handover, Outputs
from mttune.tuner.run.result import TuneResult
from mttune.tuner.run.summary import summarise
from mttune.tuner.run.tuned import Tuned
from mttune.tuner.run.verdict import ADAPTING
from mttune.tuner.run.writing import write_results
from mttune.tuner.task import Task, build_task

ADAPT = "adapt"  # as an optimizer

_SEED = Param(1, "seed of every random choice", int, low=0, high=2**31 - 1)


def adapt(
    post_edits: PathLike | Sequence[PathLike] | Any = None,
    output: PathLike | None = None,
    *,
    test: PathLike | Sequence[PathLike] | Any = None,
    sources: Text | None = None,
    mt: OutputTexts | None = None,
    references: References | None = None,
    docs: Text | None = None,
    test_sources: Text | None = None,
    test_mt: OutputTexts | None = None,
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
    """Learn what post-editors change, measure what that saves on held-out text, and keep it in a folder.

    post_edits: tables, CAT files, folders or a data frame that hold both the raw output and its post-edit.
    output: the run folder, which `apply` takes.
    test: more post-edits, which only check the result. Without them, a replay of `post_edits` does.
    sources, mt, references, docs: in place of `post_edits`, the source text, the raw output, the post-edits and the
        document ids, as files or in memory. For several engines, `mt` is a list of paths or a dictionary by name.
    test_sources, test_mt, test_references, test_docs: the same, in place of `test`.
    metric: what is to be saved: a spec, a fitted metric or a function. It must use references.
    forbid: rewrites never to make, each as "old -> new"; words never to change; or files that list them.
    force: terms always to replace, each as "old -> new"; or glossary files.
    seed: of every random choice.
    lang, encoding, raw_text, blank_unchanged, take, pair_by: how text is read, as for `score`.
    default_guards: False lets the result harm the second metric or the length on held-out text.
    trust_code: run the commands, functions and plug-ins that a fitted metric's file names.
    overwrite: replace files in the run folder that mttune did not write, or that were edited since.
    """
    if output is None:
        raise InputError("name a folder for the run (-o)")
    chosen = check_metric(load_metric(metric, trust_code=trust_code))
    options = ReadOptions.from_keywords(reading, AdaptKeywords)
    tuning, testing = load_post_edits(post_edits, mt, references, sources, docs, options), None
    if any(each is not None for each in (test, test_mt, test_references, test_sources, test_docs)):
        testing = load_post_edits(
            test, test_mt, test_references, test_sources, test_docs, options, "test-"
        )
        if tuning.corpus.sources is not None and testing.corpus.sources is None:
            raise InputError(
                f"{testing.corpus.origin} needs its source text (--test-src), as the post-edits have theirs"
            )
    constraints = load_constraints(forbid, force, for_job(options, tuning.corpus.provenance.inputs))
    build = partial(build_task, ADAPT, chosen, seed=_SEED.check("seed", seed))
    task = build(tuning.corpus, testing.corpus if testing else None)
    with single_threaded(), open_folder(Path(output), overwrite=overwrite) as folder:
        folder.check_replaceable([*VERDICT_FILES, *CORRECTIONS_FILES])
        task = resumed_task(task, build, folder)
        pace = logged_pace(task.tune.corpus, list(tuning.outputs.values()))
        task = replace(task, pace=pace, has_default_guards=default_guards)
        if not folder.has_results:  # a stored run must still resume
            check_no_secret(chosen)
        folder.claim(Kind.ADAPT, _inputs(task, tuning, testing))
        with open_studies(folder.path / JOURNAL, None, folder.name) as studies:
            tuned = _adapted(task, tuning, testing, constraints, studies, folder)
        result = summarise(task, tuned, folder.path, ADAPTING)
        write_results(folder, task, tuned, result, lambda _: None)
    return result


def check_metric(metric: Metric) -> Metric:
    if not metric.reads_references:
        raise InputError(
            f"{metric.name} does not look at post-edits, so adapt cannot learn with it"
        )
    return metric


def _inputs(task: Task, tuning: Loaded, testing: Loaded | None) -> dict[str, Any]:
    def digests(loaded: Loaded) -> list[str]:
        return [loaded.corpus.digest, *map(text_digest, loaded.outputs.values())]

    return {
        "optimizer": ADAPT,
        "metric": task.metric.signature(tuning.corpus),
        "post-edits": digests(tuning),
        "test data": testing and digests(testing),
        "seed": task.seed,
    }


def _adapted(
    task: Task,
    tuning: Loaded,
    testing: Loaded | None,
    constraints: Constraints,
    studies: Studies,
    folder: RunFolder,
) -> Tuned:
    names = list(map(engine_name, tuning.outputs))
    names = names if len(set(names)) == len(names) else list(tuning.outputs)
    outputs = dict(zip(names, tuning.outputs.values(), strict=True))
    test, written = (
        dict(zip(names, in_order_of(names, each, "the test set"), strict=True)) if each else None
        for each in ((testing.outputs, testing.written) if testing else (None, None))
    )
    if len(names) > 1:
        chosen = choose_engines(task, outputs, test, written, studies, folder)
        return Tuned(
            [
                chosen,
                learn_corrections(task, chosen.outputs, chosen.moved, constraints, studies, folder),
            ]
        )
    as_read, as_written = (
        Outputs.unchanged("test", each[names[0]]) if each else None for each in (test, written)
    )
    raw = Handover(
        Outputs.unchanged("tune", outputs[names[0]]), as_read, None, written_test=as_written
    )
    return Tuned([learn_corrections(task, raw, False, constraints, studies, folder)])
