"""`learn`: add post-edits to a run, or take some out, and judge its corrections again."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from mttune.corpus.arguments import Outputs as OutputTexts
from mttune.corpus.glossary import for_job
from mttune.corpus.loading import Loaded
from mttune.corpus.params_file import BEST, ParamsFile
from mttune.corpus.read_options import LearnKeywords, ReadOptions
from mttune.corpus.testset import Corpus, Provenance, References, Text
from mttune.corpus.toml_file import read_toml
from mttune.corrections.constraints import Constraints
from mttune.corrections.records import PostEdit, current
from mttune.errors import InputError, unknown
from mttune.metrics.base import Metric
from mttune.metrics.specs import MetricSpec, load_metric
from mttune.metrics.stored import check_no_secret, metric_from_data
from mttune.pipeline.config.post_edits import (
    ConstraintSpecs,
    as_post_edits,
    load_constraints,
    load_post_edits,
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
from mttune.pipeline.manifest import Kind
from mttune.pipeline.migration.metric import metric_from_signature
from mttune.pipeline.revisions import merge
from mttune.pipeline.served import SERVED, Served
from mttune.pipeline.stages import Stages
from mttune.pipeline.stored_stages import Stored, read_stored_stages
from mttune.search.storage import open_studies
from mttune.support.commits import MANIFEST
from mttune.support.files import PathLike, text_digest
from mttune.support.jit import single_threaded
from mttune.support.messages import counted, notice
from mttune.tuner.adapting import ADAPT, check_metric
from mttune.tuner.methods.corrections import Rejection, learn_corrections
from mttune.tuner.run.adaptation import logged_pace
from mttune.tuner.run.outputs import Handover, Outputs
from mttune.tuner.run.result import TuneResult, load_result
from mttune.tuner.run.summary import summarise
from mttune.tuner.run.tuned import Tuned
from mttune.tuner.run.verdict import ADAPTING
from mttune.tuner.run.writing import write_relearned
from mttune.tuner.run_language import RunLanguage
from mttune.tuner.task import Task, build_task


def learn(
    run: PathLike,
    post_edits: PathLike | Sequence[PathLike] | Any = None,
    *,
    sources: Text | None = None,
    mt: OutputTexts | None = None,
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
    post_edits, sources, mt, references, docs: as for `adapt`. One that the run has already changes nothing, and a
        revised one replaces the earlier.
    forget_docs, forget_editors: the names of documents and editors whose post-edits are taken out.
    metric: as for `adapt`. By default it is the run's own.
    forbid, force: as for `adapt`, and added to the run's own.
    lang, encoding, blank_unchanged, take, pair_by: how text is read, as for `score`.
    trust_code: run the commands, functions and plug-ins that the run's metric, or a fitted metric's file, names.
    default_guards, overwrite: as for `adapt`.
    """
    options = ReadOptions.from_keywords(reading, LearnKeywords)
    path = Path(run)
    if not holds_run(path):
        advice = (
            "name the run's folder first, and then the files"
            if path.is_file()
            else "mttune adapt starts one"
        )
        raise InputError(f"{run}: no run here; {advice}")

    with single_threaded(), open_folder(path, overwrite=overwrite) as folder:
        stored = read_stored_stages(path)
        stages = stored.stages
        known = current(stored.post_edits)
        best = read_toml(path / BEST) if (path / BEST).is_file() else {}
        earlier = _earlier_result(folder)
        language = RunLanguage(str(run), stages.lang, [edit.output for edit in known], options.lang)
        language.check_option()
        options = replace(
            options, lang=stages.lang or options.lang, raw_text=folder.manifest.raw_text
        )

        rows = known
        inputs = Provenance()
        pace = earlier.adaptation.pace if earlier and earlier.adaptation else None
        if any(text is not None for text in (post_edits, sources, mt, references)):
            loaded = load_post_edits(post_edits, mt, references, sources, docs, options)
            given = _as_logged(loaded, stages, known, run)
            inputs = loaded.corpus.provenance
            language.check_text(
                loaded.corpus.origin, inputs.inputs, [edit.output for edit in given]
            )
            rows = _merged(known, given)
            options = replace(options, lang=options.lang or loaded.corpus.lang)
            pace = logged_pace(loaded.corpus, list(loaded.outputs.values())) or pace
        to_forget = {"doc": _as_names(forget_docs), "editor": _as_names(forget_editors)}
        for field, names in to_forget.items():
            rows = _without(rows, field, names, folder.manifest.forgotten)
        if not rows:
            raise InputError(
                f"{run} would hold no post-edits; give some, or delete the folder to forget them all"
            )

        job = for_job(options, [*inputs.inputs, *(earlier.inputs if earlier else ())])
        constraints = stages.corrections.constraints + load_constraints(forbid, force, job)
        covered = earlier.adaptation.learned_from if earlier and earlier.adaptation else None
        is_judged = (path / LOG).exists() and not stored.has_feedback and covered == len(known)
        is_unchanged = rows == known and constraints == stages.corrections.constraints
        if earlier and is_judged and is_unchanged and metric is None and default_guards:
            notice("nothing has changed, so this is the verdict that the run had")
            return earlier

        folder.own_corrections()
        renewed = [BEST] if folder.manifest.kind is Kind.TUNE else VERDICT_FILES
        folder.check_replaceable([*CORRECTIONS_FILES, *renewed])

        corpus = _corpus(rows, str(path / LOG), inputs, options)
        if metric:
            chosen = load_metric(metric, trust_code=trust_code)
            check_no_secret(chosen)
        else:
            chosen = _own_metric(folder, best.get("metric"), corpus, trust_code)
        task = build_task(ADAPT, check_metric(chosen), corpus, None, stored.seed)
        task = replace(task, has_default_guards=default_guards, pace=pace)
        forgets = bool(forget_docs or forget_editors)
        tuned = _replayed(task, rows, constraints, _rejection(stored, forgets), folder)
        result = _with_engines_of(earlier, summarise(task, tuned, path, ADAPTING))

        if forgets and (path / SERVED).exists():
            Served(path).close(forget=True)
        kept = ParamsFile(
            best.get("params", {}), best.get("warning"), fine_tune=best.get("fine_tune")
        )
        digests = [
            _name_digest(field, name) for field, names in to_forget.items() for name in names
        ]
        forgotten = list(dict.fromkeys(folder.manifest.forgotten + digests))
        write_relearned(folder, task, tuned, result, stages.choice, kept, forgotten)
    return result


def _earlier_result(folder: RunFolder) -> TuneResult | None:
    """Return the last verdict on the run's corrections. A tuned run's result is about its system."""
    if folder.manifest.kind is Kind.TUNE or not (folder.path / RESULT_FILE).is_file():
        return None
    return load_result(folder.path)


def _as_logged(
    loaded: Loaded, stages: Stages, known: list[PostEdit], run: PathLike
) -> list[PostEdit]:
    """Return the post-edits that were read, each with the output of the engine that the run selects."""
    corpus = loaded.corpus
    if corpus.sources is None and known and all(edit.source for edit in known):
        raise InputError(
            f"{corpus.origin} needs its source text (-s), as the run's post-edits have theirs"
        )
    _, outputs = stages.choose(stages.lined_up(loaded.outputs, (), run))
    return as_post_edits(corpus, outputs)


def _rejection(stored: Stored, forgets: bool) -> Rejection | None:
    """Return a test set's rejection of the run's corrections, if there was one."""
    policy = stored.policy
    if policy.rejected_at is None:
        return None
    # The post-edits that overturned it may be those that are forgotten.
    return Rejection(
        set(stored.post_edits[: policy.rejected_at]),
        is_overturned=policy.overturned and not forgets,
    )


def _replayed(
    task: Task,
    rows: list[PostEdit],
    constraints: Constraints,
    rejection: Rejection | None,
    folder: RunFolder,
) -> Tuned:
    """Learn the corrections from all the post-edits again."""
    raw = Handover(Outputs.unchanged("tune", [edit.output for edit in rows]), None, None)
    with open_studies(folder.path / JOURNAL, None, folder.name) as studies:
        # The journal may hold trials on the same post-edits that another metric or tokeniser scored.
        own_studies = studies.within(f"{text_digest([task.metric.signature(task.tune.corpus)])}/")
        return Tuned(
            [learn_corrections(task, raw, False, constraints, own_studies, folder, rows, rejection)]
        )


def _with_engines_of(earlier: TuneResult | None, result: TuneResult) -> TuneResult:
    """Return the result with the earlier figures on the engines, whose selection is not learned again."""
    if not (earlier and earlier.adaptation and result.adaptation):
        return result
    engines = earlier.adaptation.engines
    adaptation = replace(
        result.adaptation, engines=engines, choice_score=earlier.adaptation.choice_score
    )
    return replace(result, adaptation=adaptation)


def _merged(known: list[PostEdit], given: list[PostEdit]) -> list[PostEdit]:
    """Add the given post-edits to those that are known, and say what became of them."""
    merged = merge(known, given)
    counts = {
        "new": merged.new,
        "revised": merged.revised,
        "replaced by a later one of the same segment": merged.superseded,
        "known already": merged.known,
    }
    fates = ", ".join(f"{count:,} {fate}" for fate, count in counts.items() if count)
    notice(f"read {counted(len(given), 'post-edit')}: {fates}")
    return merged.post_edits


def _as_names(given: str | Sequence[str]) -> list[str]:
    """Return one name or several as a list without repeats."""
    return [given] if isinstance(given, str) else list(dict.fromkeys(given))


def _name_digest(field: str, name: str) -> str:
    """Return what the manifest keeps of a forgotten name."""
    return text_digest([field, name])


def _without(
    post_edits: list[PostEdit], field: str, names: list[str], forgotten: list[str]
) -> list[PostEdit]:
    """Return the post-edits whose `field`, "doc" or "editor", is none of these names.

    `forgotten` has the digest of each name that was forgotten before.
    """
    what = "document" if field == "doc" else field
    present = {getattr(edit, field) for edit in post_edits} - {""}
    for name in names:
        if name not in present and _name_digest(field, name) in forgotten:
            notice(f"the {what} {name} is forgotten already")
            continue
        if not present:
            raise InputError(f"no post-edit here names its {what}")
        if name not in present:
            raise unknown(what, name, sorted(present))
        kept = [edit for edit in post_edits if getattr(edit, field) != name]
        notice(
            f"forgetting {counted(len(post_edits) - len(kept), 'post-edit')} of the {what} {name}"
        )
        post_edits = kept
    return post_edits


def _corpus(
    post_edits: list[PostEdit], origin: str, inputs: Provenance, options: ReadOptions
) -> Corpus:
    """Return the post-edits as a tuning set."""
    sources = [edit.source for edit in post_edits]
    doc_names = [edit.doc for edit in post_edits]
    times: list[Any] = [edit.time for edit in post_edits]
    # Unless every segment names its document, blocks of neighbours stand in for documents.
    has_documents = all(doc_names) and len(set(doc_names)) > 1
    return Corpus(
        references=[(edit.post_edit,) for edit in post_edits],
        sources=sources if any(sources) else None,
        docs=doc_names if has_documents else None,
        lang=options.lang,
        origin=origin,
        provenance=Provenance(inputs.inputs),
        raw_text=options.raw_text,
        editors=[edit.editor for edit in post_edits],
        times=times,
        doc_names=doc_names,
    )


def _own_metric(
    folder: RunFolder, signature: str | None, corpus: Corpus, trust_code: bool
) -> Metric:
    """Return the metric of the run's last verdict, or edit cost if it has had none."""
    if stored := folder.manifest.metric:
        return metric_from_data(stored, folder.path, folder.path / MANIFEST, trust_code=trust_code)
    if signature is None:
        return load_metric("edit-cost")
    if metric := metric_from_signature(signature, corpus):
        return metric
    raise InputError(
        f"name the run's metric again with -m, since the run could not store it ({signature})"
    )
