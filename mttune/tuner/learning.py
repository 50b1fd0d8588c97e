"""`learn`: add post-edits to a run or take some out, and learn and judge its corrections again.

A run keeps its post-edits in a log. The steps are:

1. Read the log, merge the new post-edits into it, and drop those that are to be forgotten.
2. If nothing has changed, return the stored result.
3. Learn the corrections from all the post-edits, as `adapt` does (`methods/corrections.py`).
4. Judge them by replaying the post-edits in order (`run/summary.py`), and write the files.

The run's earlier stages, such as a tuned system or a selection among engines, stay as they are.

The verdict is the judgement of whether the corrections help. The manifest is the run folder's
record of its kind, inputs and files. `terminology` is the user's forced and forbidden terms. A
result's `adaptation` is its account of the corrections.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from mttune.corpus.arguments import Outputs
from mttune.corpus.glossary import with_job_languages
from mttune.corpus.loading import LoadedTestSet
from mttune.corpus.params_file import BEST, ParamsFile
from mttune.corpus.read_options import LearnKeywords, ReadOptions
from mttune.corpus.testset import Corpus, InputFile, Provenance, References, Text
from mttune.corpus.toml_file import read_toml
from mttune.corrections.constraints import Constraints
from mttune.corrections.records import PostEdit, without_revised
from mttune.errors import InputError, unknown_name_error
from mttune.metrics.base import Metric
from mttune.metrics.specs import MetricSpec, load_metric
from mttune.metrics.stored import check_no_secret, metric_from_data
from mttune.pipeline.config.post_edits import (
    ConstraintSpecs,
    as_post_edits,
    load_post_edits,
    load_terminology,
)
from mttune.pipeline.folder import (
    CORRECTIONS_FILES,
    JOURNAL,
    LOG,
    RESULT_FILE,
    VERDICT_FILES,
    RunFolder,
    holds_run,
    open_folder,
)
from mttune.pipeline.manifest import RunKind
from mttune.pipeline.migration.metric import metric_from_signature
from mttune.pipeline.revisions import merge
from mttune.pipeline.served import SERVED, ServedSegments
from mttune.pipeline.stages import Stages
from mttune.pipeline.stored_stages import StoredStages, read_stored_stages
from mttune.search.storage import open_studies
from mttune.support.commits import MANIFEST
from mttune.support.files import PathLike, text_digest
from mttune.support.jit import single_threaded_blas
from mttune.support.messages import notice, pluralise
from mttune.tuner.adapting import ADAPT, check_reads_references
from mttune.tuner.methods.corrections import Rejection, learn_corrections
from mttune.tuner.run.adaptation import estimate_seconds_per_keystroke
from mttune.tuner.run.outputs import TUNE, OutputPair, StageOutputs
from mttune.tuner.run.result import TuneResult, load_result
from mttune.tuner.run.summary import summarise
from mttune.tuner.run.tuned_stages import TunedStages
from mttune.tuner.run.verdict import ADAPTING
from mttune.tuner.run.writing import write_relearned
from mttune.tuner.run_language import RunLanguage
from mttune.tuner.task import Task, build_task


def learn(
    run: PathLike,
    post_edits: PathLike | Sequence[PathLike] | Any = None,
    *,
    sources: Text | None = None,
    mt: Outputs | None = None,
    references: References | None = None,
    docs: Text | None = None,
    forget_docs: str | Sequence[str] = (),
    forget_editors: str | Sequence[str] = (),
    metric: MetricSpec | None = None,
    forbid: ConstraintSpecs = (),
    force: ConstraintSpecs = (),
    default_guards: bool = True,
    trust_code: bool = False,
    overwrite: bool = False,
    **reading: Unpack[LearnKeywords],
) -> TuneResult:
    """Add post-edits to a run, and measure the saving again on all that it then holds.

    run: the folder of a run.
    post_edits, sources, mt, references, docs: as for `adapt`. A post-edit that the run already has
        changes nothing, and a revised one replaces the earlier.
    forget_docs, forget_editors: the names of documents and editors whose post-edits are taken out.
    metric: as for `adapt`. By default it is the run's own.
    forbid, force: as for `adapt`, and added to the run's own.
    lang, encoding, blank_unchanged, take, pair_by: how text is read, as for `score`.
    trust_code: run the commands, functions and plug-ins that the run's metric, or a fitted metric's
        file, names.
    default_guards, overwrite: as for `adapt`.
    """
    options = ReadOptions.from_keywords(reading, LearnKeywords)
    _check_holds_run(run)
    path = Path(run)

    with single_threaded_blas(), open_folder(path, overwrite=overwrite) as folder:
        stored = read_stored_stages(path)
        stages = stored.stages
        known_edits = without_revised(stored.post_edits)  # without those that were revised since
        best_toml = read_toml(path / BEST) if (path / BEST).is_file() else {}
        earlier = _earlier_result(folder)
        known_outputs = [edit.output for edit in known_edits]
        language = RunLanguage(str(run), stages.lang, known_outputs, options.lang)
        language.check_lang_option()
        options = replace(
            options, lang=stages.lang or options.lang, raw_text=folder.manifest.raw_text
        )

        # Add the new post-edits.
        edits = known_edits
        new_files: Sequence[InputFile] = ()
        # The editors' seconds for a keystroke, which new post-edits with logged times replace.
        seconds = earlier.adaptation.pace if earlier and earlier.adaptation else None
        if any(argument is not None for argument in (post_edits, sources, mt, references)):
            loaded = load_post_edits(post_edits, mt, references, sources, docs, options)
            new_edits = _as_log_entries(loaded, stages, known_edits, run)
            new_files = loaded.corpus.provenance.inputs
            new_outputs = [edit.output for edit in new_edits]
            language.check_text(loaded.corpus.origin, new_files, new_outputs)
            edits = _merge_and_report(known_edits, new_edits)
            options = replace(options, lang=options.lang or loaded.corpus.lang)
            engine_outputs = list(loaded.outputs.values())
            seconds = estimate_seconds_per_keystroke(loaded.corpus, engine_outputs) or seconds

        # Take out those that are to be forgotten.
        names_to_forget = {"doc": _as_names(forget_docs), "editor": _as_names(forget_editors)}
        is_forgetting = bool(forget_docs or forget_editors)
        for field, names in names_to_forget.items():
            edits = _forget(edits, field, names, folder.manifest.forgotten)
        if not edits:
            raise InputError(
                f"{run} would hold no post-edits; give some, or delete the folder to forget them"
                " all"
            )

        # A glossary is read for the language pair that the post-edits' files name.
        glossary_options = with_job_languages(
            options, [*new_files, *(earlier.inputs if earlier else ())]
        )
        stored_terminology = stages.corrections.constraints
        terminology = stored_terminology + load_terminology(forbid, force, glossary_options)

        has_same_inputs = edits == known_edits and terminology == stored_terminology
        has_same_criteria = metric is None and default_guards
        is_up_to_date = _verdict_covers_log(earlier, stored, len(known_edits), path)
        if earlier and is_up_to_date and has_same_inputs and has_same_criteria:
            notice("nothing has changed, so this is the verdict that the run had")
            return earlier

        # Learn and judge the corrections again.
        _check_files_replaceable(folder)
        corpus = _build_corpus(edits, str(path / LOG), new_files, options)
        tuned_metric = _load_metric(metric, folder, best_toml.get("metric"), corpus, trust_code)
        check_reads_references(tuned_metric)
        task = build_task(ADAPT, tuned_metric, corpus, test=None, seed=stored.seed)
        task = replace(task, has_default_constraints=default_guards, seconds_per_keystroke=seconds)
        rejection = _earlier_rejection(stored, is_forgetting)
        tuned = _relearn(task, edits, terminology, rejection, folder)
        result = _with_earlier_engines(summarise(task, tuned, path, ADAPTING), earlier)

        if is_forgetting and (path / SERVED).exists():
            # Erase a server's whole record of what it served, since that holds the text too.
            ServedSegments(path).close(forget=True)
        # Keep what best.toml says of the system; only its corrections are replaced.
        system_params = ParamsFile(
            best_toml.get("params", {}),
            best_toml.get("warning"),
            fine_tune=best_toml.get("fine_tune"),
        )
        forgotten = _add_name_digests(folder.manifest.forgotten, names_to_forget)
        write_relearned(folder, task, tuned, result, stages.choice, system_params, forgotten)
    return result


def _check_holds_run(run: PathLike) -> None:
    """Raise InputError if a path is not a run folder."""
    path = Path(run)
    if holds_run(path):
        return
    if path.is_file():
        raise InputError(f"{run}: no run here; name the run's folder first, and then the files")
    raise InputError(f"{run}: no run here; mttune adapt starts one")


def _earlier_result(folder: RunFolder) -> TuneResult | None:
    """Return the stored result, or None if there is none or if `tune` made it for a system."""
    if folder.manifest.kind is RunKind.TUNE or not (folder.path / RESULT_FILE).is_file():
        return None
    return load_result(folder.path)


def _verdict_covers_log(
    earlier: TuneResult | None, stored: StoredStages, post_edit_count: int, path: Path
) -> bool:
    """Return whether the earlier result was measured on all the post-edits in the run's log."""
    if earlier is None or earlier.adaptation is None:
        return False
    # `has_feedback` means that post-edits were added to the log after the verdict.
    if not (path / LOG).exists() or stored.has_feedback:
        return False
    return earlier.adaptation.learned_from == post_edit_count


def _check_files_replaceable(folder: RunFolder) -> None:
    """Raise InputError if a file that `learn` rewrites is the user's, or was edited by them."""
    # The log and the model may have been copied here without a manifest.
    folder.register_corrections_files()
    # A run that `tune` made keeps its result.json and its .hyp files.
    result_files = [BEST] if folder.manifest.kind is RunKind.TUNE else VERDICT_FILES
    folder.check_replaceable([*CORRECTIONS_FILES, *result_files])


def _as_log_entries(
    loaded: LoadedTestSet, stages: Stages, known_edits: list[PostEdit], run: PathLike
) -> list[PostEdit]:
    """Return the post-edits that were read, each with the output of the engine the run selects.

    Raise InputError if they lack source text, and all the run's post-edits have it.
    """
    corpus = loaded.corpus
    if corpus.sources is None and known_edits and all(edit.source for edit in known_edits):
        raise InputError(
            f"{corpus.origin} needs its source text (-s), as the run's post-edits have theirs"
        )
    # Passing () for the sources skips that method's own check that there are some.
    engine_outputs = stages.order_outputs(loaded.outputs, (), run)  # in the run's order of engines
    _, selected = stages.choose(engine_outputs)
    return as_post_edits(corpus, selected)  # the corpus's references are the post-edits


def _merge_and_report(known_edits: list[PostEdit], new_edits: list[PostEdit]) -> list[PostEdit]:
    """Return the known post-edits with the new ones merged in, and tell the user the counts.

    A revision takes the position of the post-edit that it replaces. Other new ones go at the end.
    """
    merged = merge(known_edits, new_edits)
    counts = {
        "new": merged.new,
        "revised": merged.revised,
        "replaced by a later one of the same segment": merged.superseded,
        "known already": merged.known,
    }
    breakdown = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    notice(f"read {pluralise(len(new_edits), 'post-edit')}: {breakdown}")
    return merged.post_edits


def _as_names(names: str | Sequence[str]) -> list[str]:
    """Return one name or several as a list without repeats."""
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _name_digest(field: str, name: str) -> str:
    """Return the hash that the manifest keeps in place of a forgotten document or editor's name."""
    return text_digest([field, name])


def _add_name_digests(digests: list[str], names_by_field: Mapping[str, list[str]]) -> list[str]:
    """Return `digests` followed by those of these forgotten names, without repeats.

    `names_by_field` has the names under "doc" and "editor".
    """
    combined = list(digests)
    for field, names in names_by_field.items():
        combined += [_name_digest(field, name) for name in names]
    return list(dict.fromkeys(combined))


def _forget(
    post_edits: list[PostEdit], field: str, names: list[str], forgotten_digests: list[str]
) -> list[PostEdit]:
    """Return the post-edits whose `field`, "doc" or "editor", is none of these names.

    Raise InputError for a name that no post-edit has, unless it was forgotten before, and so has
    its hash in `forgotten_digests`.
    """
    noun = "document" if field == "doc" else field
    present = {getattr(edit, field) for edit in post_edits} - {""}
    for name in names:
        if name not in present and _name_digest(field, name) in forgotten_digests:
            notice(f"the {noun} {name} is forgotten already")
            continue
        if not present:
            raise InputError(f"no post-edit here names its {noun}")
        if name not in present:
            raise unknown_name_error(noun, name, sorted(present))
        remaining = [edit for edit in post_edits if getattr(edit, field) != name]
        dropped = pluralise(len(post_edits) - len(remaining), "post-edit")
        notice(f"forgetting {dropped} of the {noun} {name}")
        post_edits = remaining
    return post_edits


def _build_corpus(
    post_edits: list[PostEdit],
    origin: str,
    input_files: Sequence[InputFile],
    options: ReadOptions,
) -> Corpus:
    """Return the post-edits as the references of a tuning set, which messages call `origin`."""
    sources = [edit.source for edit in post_edits]
    doc_names = [edit.doc for edit in post_edits]
    times: list[Any] = [edit.time for edit in post_edits]
    # Unless every segment names its document, blocks of adjacent segments are resampled instead.
    has_documents = all(doc_names) and len(set(doc_names)) > 1
    return Corpus(
        references=[(edit.post_edit,) for edit in post_edits],
        sources=sources if any(sources) else None,
        docs=doc_names if has_documents else None,
        lang=options.lang,
        origin=origin,
        provenance=Provenance(input_files),
        raw_text=options.raw_text,
        editors=[edit.editor for edit in post_edits],
        times=times,
        doc_names=doc_names,
    )


def _load_metric(
    spec: MetricSpec | None,
    folder: RunFolder,
    stored_signature: str | None,
    corpus: Corpus,
    trust_code: bool,
) -> Metric:
    """Return the metric that the user names, or else that of the run's last verdict.

    A run whose manifest has no metric may still have `stored_signature` from best.toml, which is a
    string of the metric's settings. A run with neither has had no verdict, and gets edit cost.
    """
    if spec:
        named_metric = load_metric(spec, trust_code=trust_code)
        check_no_secret(named_metric)  # refuse an API key in its command, which the run would store
        return named_metric
    if folder.manifest.metric:
        return metric_from_data(
            folder.manifest.metric, folder.path, folder.path / MANIFEST, trust_code=trust_code
        )
    if stored_signature is None:
        return load_metric("edit-cost")
    metric = metric_from_signature(stored_signature, corpus)
    if metric is None:
        raise InputError(
            "name the run's metric again with -m, since the run could not store it"
            f" ({stored_signature})"
        )
    return metric


def _earlier_rejection(stored: StoredStages, is_forgetting: bool) -> Rejection | None:
    """Return a test set's rejection of the run's corrections, if there was one.

    After a rejection, no learned change is made until later post-edits overturn it by showing a
    clear gain.
    """
    policy = stored.policy
    if policy.rejected_at is None:  # else it is the number of post-edits that the run held then
        return None
    return Rejection(
        post_edits=set(stored.post_edits[: policy.rejected_at]),
        # The post-edits that overturned it may be among those that are now forgotten.
        is_overturned=policy.overturned and not is_forgetting,
    )


def _relearn(
    task: Task,
    post_edits: list[PostEdit],
    terminology: Constraints,
    rejection: Rejection | None,
    folder: RunFolder,
) -> TunedStages:
    """Learn the corrections from all the post-edits again, as a run of that one stage.

    `task.tune` must hold the same post-edits, in the same order.
    """
    raw = OutputPair.unchanged(TUNE, [edit.output for edit in post_edits])
    with open_studies(folder.path / JOURNAL, None, folder.name) as studies:
        # Keep apart any trials on the same post-edits that another metric or tokeniser scored.
        metric_digest = text_digest([task.metric.signature(task.tune.corpus)])
        corrections = learn_corrections(
            task,
            previous=StageOutputs(raw, test=None, held_out=None),
            previous_differs=False,
            terminology=terminology,
            studies=studies.with_prefix(f"{metric_digest}/"),
            folder=folder,
            logged_post_edits=post_edits,
            rejection=rejection,
        )
    return TunedStages([corrections])


def _with_earlier_engines(result: TuneResult, earlier: TuneResult | None) -> TuneResult:
    """Return the result with the engines' earlier scores, since their selection is kept."""
    if not (earlier and earlier.adaptation and result.adaptation):
        return result
    adaptation = replace(
        result.adaptation,
        engines=earlier.adaptation.engines,
        choice_score=earlier.adaptation.choice_score,  # the score of that selection
    )
    return replace(result, adaptation=adaptation)
