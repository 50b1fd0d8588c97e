"""`learn`: add post-edits to a run, or take some out, and judge its corrections again."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from mttune.corpus.glossary import for_job
from mttune.corpus.loading import Outputs as OutputTexts
from mttune.corpus.params_file import BEST, ParamsFile
from mttune.corpus.read_options import LearnKeywords, ReadOptions
from mttune.corpus.testset import Corpus, Provenance, References, Text
from mttune.corpus.toml_file import read_toml
from mttune.corrections.records import PostEdit, current
from mttune.errors import InputError, unknown
from mttune.metrics.base import Metric
from mttune.metrics.specs import MetricSpec, load_metric
from mttune.metrics.stored import metric_from_data
from mttune.pipeline.config.post_edits import ConstraintSpecs, as_post_edits, load_constraints, load_post_edits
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
from mttune.pipeline.stored_stages import read_stored_stages
from mttune.search.storage import open_studies
from mttune.support.commits import MANIFEST
from mttune.support.files import PathLike, text_digest
from mttune.support.jit import single_threaded
from mttune.support.messages import counted, notice
from mttune.tuner.adapting import ADAPT, check_metric
from mttune.tuner.methods.corrections import learn_corrections
from mttune.tuner.run.adaptation import logged_pace
from mttune.tuner.run.outputs import Handover, Outputs
from mttune.tuner.run.result import TuneResult, load_result
from mttune.tuner.run.summary import summarise
from mttune.tuner.run.tuned import Tuned
from mttune.tuner.run.verdict import ADAPTING
from mttune.tuner.run.writing import write_relearned
from mttune.tuner.task import build_task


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
    lang, encoding, blank_unchanged, take: how text is read, as for `score`.
    trust_code: run the commands, functions and plug-ins that the run's metric, or a fitted metric's file, names.
    default_guards, overwrite: as for `adapt`.
    """
    options = ReadOptions.from_keywords(reading, LearnKeywords)
    if not holds_run(path := Path(run)):
        advice = "name the run's folder first, and then the files" if path.is_file() else "mttune adapt starts one"
        raise InputError(f"{run}: no run here; {advice}")
    with single_threaded(), open_folder(path, overwrite=overwrite) as folder:
        stored, best = read_stored_stages(path), read_toml(path / BEST) if (path / BEST).is_file() else {}
        stages, known, signature = stored.stages, current(stored.post_edits), best.get("metric")
        options = replace(options, lang=options.lang or stages.lang, raw_text=folder.manifest.raw_text)
        rows, inputs, lang, pace = list(known), Provenance(), stages.lang or options.lang, None
        if any(each is not None for each in (post_edits, sources, mt, references)):
            loaded = load_post_edits(post_edits, mt, references, sources, docs, replace(options, lang=lang))
            if doubt := stages.doubt_about([], loaded.corpus.lang):
                raise InputError(f"{loaded.corpus.origin}: {doubt}")
            if (has_sources := any(each.source for each in known)) and loaded.corpus.sources is None:
                raise InputError(
                    f"{loaded.corpus.origin} needs its source text (-s), as the run's post-edits have theirs"
                )
            given = as_post_edits(loaded.corpus, stages.choose(stages.lined_up(loaded.outputs, (), run))[1])
            rows = _merged(known, [each if has_sources or not known else replace(each, source="") for each in given])
            inputs, lang = loaded.corpus.provenance, lang or loaded.corpus.lang
            pace = logged_pace(loaded.corpus, list(loaded.outputs.values()))
        rows = _without(_without(rows, "doc", forget_docs), "editor", forget_editors)
        if not rows:
            raise InputError(f"{run} would hold no post-edits; give some, or delete the folder to forget them all")
        earlier = (
            load_result(path) if (path / RESULT_FILE).is_file() and folder.manifest.kind is not Kind.TUNE else None
        )
        job = for_job(options, [*inputs.inputs, *(earlier.inputs if earlier else ())])
        constraints = stages.corrections.constraints + load_constraints(forbid, force, job)
        is_judged = not stored.has_feedback and (path / LOG).exists()
        is_unchanged = rows == known and constraints == stages.corrections.constraints
        if earlier and is_judged and is_unchanged and metric is None and default_guards:
            notice("nothing has changed, so this is the verdict that the run had")
            return earlier
        folder.own_corrections()
        is_tuned = folder.manifest.kind is Kind.TUNE
        folder.check_replaceable([*CORRECTIONS_FILES, *([BEST] if is_tuned else VERDICT_FILES)])
        corpus = _corpus(rows, str(path / LOG), inputs, replace(options, lang=lang))
        if metric:
            chosen = check_metric(load_metric(metric, trust_code=trust_code))
        else:
            chosen = check_metric(_own_metric(folder, signature, corpus, trust_code))
        task = replace(build_task(ADAPT, chosen, corpus, None, stored.seed), has_default_guards=default_guards)
        task = replace(task, pace=pace or (earlier.adaptation.pace if earlier and earlier.adaptation else None))
        raw = Handover(Outputs.unchanged("tune", [each.output for each in rows]), None, None)
        with open_studies(path / JOURNAL, None, folder.name) as studies:
            # The journal may hold trials on the same post-edits that another metric or tokeniser scored.
            own_studies = studies.within(f"{text_digest([task.metric.signature(corpus)])}/")
            tuned = Tuned([learn_corrections(task, raw, False, constraints, own_studies, folder, rows)])
        result = summarise(task, tuned, path, ADAPTING)
        if earlier and earlier.adaptation and result.adaptation:
            of_engines = {key: getattr(earlier.adaptation, key) for key in ("engines", "choice_score")}
            result = replace(result, adaptation=replace(result.adaptation, **of_engines))
        if (forget_docs or forget_editors) and (path / SERVED).exists():
            Served(path).close(forget=True)
        kept = ParamsFile(best.get("params", {}), best.get("warning"), fine_tune=best.get("fine_tune"))
        write_relearned(folder, task, tuned, result, stages.choice, kept)
    return result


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


def _without(post_edits: list[PostEdit], field: str, names: str | Sequence[str]) -> list[PostEdit]:
    present, what = {getattr(each, field) for each in post_edits} - {""}, field.replace("doc", "document")
    for name in [names] if isinstance(names, str) else dict.fromkeys(names):
        if name not in present:
            raise unknown(what, name, sorted(present)) if present else InputError(f"no post-edit here names its {what}")
        size, post_edits = len(post_edits), [each for each in post_edits if getattr(each, field) != name]
        notice(f"forgetting {counted(size - len(post_edits), 'post-edit')} of the {what} {name}")
    return post_edits


def _corpus(post_edits: list[PostEdit], origin: str, inputs: Provenance, options: ReadOptions) -> Corpus:
    sources = [edit.source for edit in post_edits]
    edits = [edit.post_edit for edit in post_edits]
    docs = [edit.doc for edit in post_edits]
    editors = [edit.editor for edit in post_edits]
    times: list[Any] = [edit.time for edit in post_edits]
    units = [each.doc or f"segment {each.source or each.output}" for each in post_edits] if len(set(docs)) > 1 else None
    provenance, references = Provenance(inputs.inputs), [(edit,) for edit in edits]
    sides = references, sources if any(sources) else None, units
    return Corpus(*sides, options.lang, origin, provenance, options.raw_text, editors, times, docs)


def _own_metric(folder: RunFolder, signature: str | None, corpus: Corpus, trust_code: bool) -> Metric:
    """Return the metric of the run's last verdict, or edit cost if it has had none."""
    if stored := folder.manifest.metric:
        return metric_from_data(stored, folder.path, folder.path / MANIFEST, trust_code=trust_code)
    if signature is None:
        return load_metric("edit-cost")
    if metric := metric_from_signature(signature, corpus):
        return metric
    raise InputError(f"name the run's metric again with -m, since the run could not store it ({signature})")
