"""Reading a further file beside a test set that is fixed, such as a suite's next version."""

from dataclasses import replace
from typing import NamedTuple

from mttune.corpus.checks import reading
from mttune.corpus.checks.output import checked_output
from mttune.corpus.formats.numbered import WITH_IDS
from mttune.corpus.formats.recognise import AS_TEXT
from mttune.corpus.layout import OWN_LINES, Layout
from mttune.corpus.lining_up.alignment import in_order
from mttune.corpus.lining_up.pairing import pair_rows
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.roles.picking import Known
from mttune.corpus.sides import Reader, Side, as_labels
from mttune.corpus.testset import Corpus, InputFile, Text
from mttune.support.messages import counted, notice

_NAME_IN_MEMORY = "the hypothesis list"


class LoadedOutput(NamedTuple):
    texts: list[str]
    inputs: list[InputFile]
    layout: Layout  # its keys alone, in the test set's order


def load_output(text: Text, corpus: Corpus, options: ReadOptions) -> LoadedOutput:
    """Return one translation for each segment of a test set. A missing one is empty."""
    references = [reference for texts in corpus.references for reference in texts]
    known = Known(corpus.sources or (), references)
    reader = Reader(options)
    side = reader.side(text, "hypothesis", _NAME_IN_MEMORY, known)
    if (
        side.table is not None
        and side.table.format == WITH_IDS
        and reading.extras_on_lines(references)
    ):
        # The suite was stored with the ids on its lines, so its versions must keep theirs.
        reader = Reader(options)
        side = reader.side(f"{side.layout.where}#{AS_TEXT}", "hypothesis", _NAME_IN_MEMORY)
    elif _has_other_target(side, corpus, options):
        reader = Reader(options)
        side = reader.side(
            text, "hypothesis", _NAME_IN_MEMORY, replace(known, reference_files=[corpus.origin])
        )

    rows = rows_beside(side.layout, corpus, options)
    texts = in_order(side.texts, rows)
    reading.check_output_is_no_copy(side, texts, corpus)
    reading.check_cells_are_text(side)
    if not options.raw_text:
        reading.check_plain_files([side], references)
    if missing := texts.count(None):
        notice(
            f"{side.layout.where} lacks {counted(missing, 'segment')} of {corpus.origin}; each counts as empty"
        )

    checked = checked_output(
        [segment or "" for segment in texts], side.layout.where, corpus.references, options
    )
    keys = {name: in_order(cells, rows) for name, cells in side.layout.keys.items()}
    return LoadedOutput(checked, reader.inputs, Layout(corpus.origin, len(corpus), keys=keys))


def load_labels(labels: Text, role: str, corpus: Corpus, options: ReadOptions) -> list[str]:
    """Return a document id or a domain for each segment of a test set."""
    side = Reader(options).side(labels, role, f"the {role} list")
    rows = rows_beside(side.layout, corpus, options)
    return as_labels(in_order(side.texts, rows), side, role, in_order(side.lines, rows))


def rows_beside(layout: Layout, corpus: Corpus, options: ReadOptions) -> list[int | None]:
    """Return the row of a file that belongs with each segment of a test set."""
    spine = corpus.provenance.layout or Layout(corpus.origin, len(corpus))
    kept = range(spine.size) if spine.kept is None else spine.kept
    if corpus.has_references:
        references: list[str | None] = [None] * spine.size
        for row, texts in zip(kept, corpus.references, strict=True):
            references[row] = texts[0]
        spine = replace(spine, translations=references, keys={**spine.keys, OWN_LINES: references})
    if layout.translations is None:
        spine = replace(spine, hint="")  # it is about how references are given

    rows = pair_rows(layout, spine, options.pair_by)
    return [rows[row] for row in kept]


def _has_other_target(side: Side, corpus: Corpus, options: ReadOptions) -> bool:
    """Whether a CAT file's target is new output, and not the post-edit that the test set was taken from."""
    if side.table is None or side.table.roles is None or side.is_named:
        return False
    targets = Reader(options).implied(side, "reference")
    if not targets:
        return False
    texts = in_order(targets[0].texts, rows_beside(targets[0].layout, corpus, options))
    return any(
        text is not None and text not in own
        for text, own in zip(texts, corpus.references, strict=True)
    )
