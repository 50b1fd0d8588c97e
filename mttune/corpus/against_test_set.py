"""Reading one more file against a test set that is already loaded, and pairing their rows.

An example is the output of a new system version, for a regression suite whose test set is stored. A
`Side` is the text of one column, plain file or list, in its own row order. A `RowLayout` has the
ids and keys by which a file's rows are paired.

A key is a column that may identify the rows. A CAT file is a translation tool's bilingual file,
such as XLIFF. The `check_` functions of `reading` raise InputError if a file seems to be misread.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from mttune.corpus.checks import reading
from mttune.corpus.checks.output import clean_output
from mttune.corpus.formats.numbered import WITH_IDS
from mttune.corpus.formats.recognise import AS_TEXT
from mttune.corpus.layout import OWN_LINES, RowLayout, message_layout
from mttune.corpus.lining_up.alignment import select_rows
from mttune.corpus.lining_up.by_message_key import notice_missing_keys
from mttune.corpus.lining_up.pairing import pair_rows
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.roles.picking import KnownTexts
from mttune.corpus.sides import InputReader, Side, require_labels
from mttune.corpus.testset import Corpus, InputFile, Text
from mttune.support.messages import notice, pluralise

_NAME_IN_MEMORY = "the hypothesis list"


class LoadedOutput(NamedTuple):
    """A system's output, lined up with a test set."""

    texts: list[str]  # one for each segment of the test set, and then for each extra key
    inputs: list[InputFile]  # how the file was read
    layout: RowLayout  # holds only the file's keys, in the test set's order


def load_output(
    text: Text, corpus: Corpus, options: ReadOptions, extra_keys: Sequence[str] = ()
) -> LoadedOutput:
    """Read and check one translation for each segment of a test set. A missing one is empty.

    `extra_keys` are messages that were left out of the test set, and are to be read as well.
    """
    references = [reference for texts in corpus.references for reference in texts]
    side, inputs = _read_output(text, corpus, references, options)
    where = side.layout.where

    rows = pair_with_test_set(side.layout, corpus, options, extra_keys)
    texts = select_rows(side.texts, rows)
    reading.check_output_is_no_copy(side, texts[: len(corpus)], corpus)
    reading.check_cells_are_text(side)
    if not options.raw_text:
        reading.check_plain_files([side], references)
    if corpus.keys is not None:
        notice_missing_keys(where, [*corpus.keys, *extra_keys], texts)
    elif missing := texts.count(None):
        notice(
            f"{where} lacks {pluralise(missing, 'segment')} of {corpus.origin};"
            " each counts as empty"
        )

    hypotheses = [segment or "" for segment in texts]
    # Join subword pieces if need be, and give notices of mismatched tokenisation.
    hypotheses = clean_output(hypotheses, where, corpus.references, options)
    return LoadedOutput(hypotheses, inputs, _key_layout(side.layout, rows, corpus))


def _key_layout(layout: RowLayout, rows: list[int | None], corpus: Corpus) -> RowLayout:
    """Return a layout with only a file's keys, in the test set's order. `rows` pairs the two."""
    if layout.has_message_keys and layout.ids is not None and None not in rows:
        return message_layout(corpus.origin, [layout.ids[row or 0] for row in rows])
    keys = {name: select_rows(cells, rows) for name, cells in layout.keys.items()}
    return RowLayout(corpus.origin, len(corpus), keys=keys)


def _read_output(
    text: Text, corpus: Corpus, references: list[str], options: ReadOptions
) -> tuple[Side, list[InputFile]]:
    """Return the output in its file's own order, and the record of how the file was read.

    The file is read a second time, differently, if the first reading does not suit the test set.
    """
    known = KnownTexts(corpus.sources or (), references)
    reader = InputReader(options)
    side = reader.side(text, "hypothesis", _NAME_IN_MEMORY, known)

    # WITH_IDS is plain text with an id before each line, which has been split off here.
    has_ids_on_lines = side.table is not None and side.table.format == WITH_IDS
    if has_ids_on_lines and reading.describe_extra_fields(references):
        # The references were stored with the ids on their lines, so the output must keep its own.
        # `FILE#text` reads each line whole.
        reader = InputReader(options)
        side = reader.side(f"{side.layout.where}#{AS_TEXT}", "hypothesis", _NAME_IN_MEMORY)
    elif _has_other_target(side, corpus, options):
        # When the references come from another file, a CAT file's target is read as the output.
        reader = InputReader(options)
        known = replace(known, reference_files=[corpus.origin])
        side = reader.side(text, "hypothesis", _NAME_IN_MEMORY, known)
    return side, reader.inputs


def load_labels(labels: Text, role: str, corpus: Corpus, options: ReadOptions) -> list[str]:
    """Return a document id or a domain for each segment of a test set.

    `role` is "document" or "domain". Raise InputError if a segment's label is blank or missing.
    """
    side = InputReader(options).side(labels, role, f"the {role} list")
    rows = pair_with_test_set(side.layout, corpus, options)
    return require_labels(select_rows(side.texts, rows), side, role, select_rows(side.lines, rows))


def pair_with_test_set(
    layout: RowLayout, corpus: Corpus, options: ReadOptions, extra_keys: Sequence[str] = ()
) -> list[int | None]:
    """Return the row of a file that belongs with each segment of a test set, or None for none.

    The file is paired with all rows of the anchor, the file that gave the test set its order. That
    includes rows that were left out of the test set. The file's rows for `extra_keys`, which are
    among those, come last in the result.
    """
    anchor = corpus.provenance.layout or RowLayout(corpus.origin, len(corpus))
    # The anchor's row for each segment of the test set.
    kept = range(anchor.size) if anchor.kept is None else anchor.kept
    if corpus.has_references:
        # The first references stand in for the anchor's text. Similarity to them confirms a
        # pairing, and as the key OWN_LINES they can match a column of the file that repeats them.
        references: list[str | None] = [None] * anchor.size
        for row, texts in zip(kept, corpus.references, strict=True):
            references[row] = texts[0]
        anchor = replace(
            anchor, translations=references, keys={**anchor.keys, OWN_LINES: references}
        )
    if layout.translations is None:
        anchor = replace(anchor, hint="")  # the error's hint is only about giving references

    rows = pair_rows(layout, anchor, options.pair_by)
    return [rows[row] for row in [*kept, *anchor.rows_of_ids(extra_keys)]]


def _has_other_target(side: Side, corpus: Corpus, options: ReadOptions) -> bool:
    """Return whether a CAT file's target text differs from the test set's references.

    If so, the target is new output, and not the post-edit that the test set was made from.
    """
    # Only a format that states its columns' roles counts, and only if the user named no column.
    if side.table is None or side.table.roles is None or side.is_named:
        return False
    # The columns of the same table that would serve as the output's references.
    targets = InputReader(options).implied(side, "reference")
    if not targets:
        return False
    texts = select_rows(targets[0].texts, pair_with_test_set(targets[0].layout, corpus, options))
    return any(
        text is not None and text not in references
        for text, references in zip(texts, corpus.references, strict=True)
    )
