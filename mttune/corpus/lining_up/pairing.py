"""Pairing the rows of one file with those of another: by keys or ids, or else line by line.

`layout` describes the file being paired. `anchor` describes the file that all of a command's other
files are paired with. In names, "our" refers to the first and "their" to the anchor. `pair_by` is
the value of --pair-by. The "overlap" of two texts is the Jaccard index of their character trigrams.

docs/reading.md lists the methods in the order in which they are tried.

A key is a column that may identify a file's rows. A layout's `ids`, `docs`, `sources` and
`translations` (its output or references) have an entry for each row, or are None. `is_table` is
False for a plain file or a list. `has_own_ids` says that the ids come from a format such as XLIFF,
and `ids_count_lines` that they are a decoder's line numbers. `kept` lists the rows that have text,
or is None if all do.
"""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

from mttune.corpus.layout import RowLayout
from mttune.corpus.lining_up import keys
from mttune.corpus.lining_up.by_message_key import rows_by_message_key, share_message_keys
from mttune.corpus.lining_up.messages import different_segments_error, notice_extra_rows
from mttune.corpus.lining_up.numbering import rows_by_numbering
from mttune.corpus.read_options import BY_LINE
from mttune.corpus.resemblance import even_sample, overlap, trigrams, without_spaces
from mttune.corpus.text import STDIN, display_name
from mttune.errors import InputError
from mttune.support.messages import pluralise

# For each row of the anchor, the other file's row, or None if it has none.
Pairing: TypeAlias = Sequence[int | None]

_ROWS_COMPARED = 200  # translations that are compared with the one they were paired with
_ROWS_TRACED = 20  # of those that are unlike it, how many are searched for in the anchor
_ROWS_SEARCHED = 10_000  # the first rows of the anchor that are searched
# A translation is misplaced if its overlap with its own row is below the first value, and its
# overlap with some other row reaches the second.
_UNRELATED_OVERLAP = 0.15
_PARTNER_OVERLAP = 0.35
# Short texts such as "Yes." have close matches anywhere.
_MIN_TRIGRAMS = 12
# The order is wrong if this many translations, and this share, are misplaced. Correctly ordered
# files have a few that seem to be.
_MIN_MISPLACED = 3
_MISPLACED_SHARE = 0.05
_CHARACTERS_SHOWN = 60  # of a source text, in an error


def pair_rows(layout: RowLayout, anchor: RowLayout, pair_by: str | None) -> Pairing:
    """Return the row of `layout` that belongs with each row of the anchor.

    Raise InputError if the files cannot be paired, or if their content contradicts the pairing.
    """
    rows = rows_by_content(layout, anchor, pair_by)
    if rows is not None:
        return rows
    # Pairing by line is trusted if the user asked for it, or if both files are plain text.
    needs_checking = pair_by != BY_LINE and (layout.is_table or anchor.is_table)
    try:
        rows = rows_by_line(layout, anchor)
    except InputError:
        if needs_checking:
            keys.check_keys_agree(layout, anchor, None)  # it can say which row is missing
        raise

    _check_sources(layout, anchor, rows)
    if needs_checking and not (layout.sources and anchor.sources):
        # No sources have confirmed the pairing, so look for ids or translations that contradict it.
        keys.check_keys_agree(layout, anchor, rows)
        if layout.ids is None or layout.ids != anchor.ids:
            _check_translations_agree(layout, anchor, rows)
    return rows


def rows_by_content(layout: RowLayout, anchor: RowLayout, pair_by: str | None) -> Pairing | None:
    """Pair by the most reliable key, id or numbering, or return None if the files have none.

    Also return None if `pair_by` asks for pairing by line. The result is checked against the
    sources, if both files have them. Two locale files are always paired by their keys.
    """
    are_locale_files = layout.has_message_keys and anchor.has_message_keys
    if are_locale_files or (pair_by is None and share_message_keys(layout, anchor)):
        return rows_by_message_key(layout, anchor)
    if pair_by == BY_LINE:
        return None
    rows: Pairing | None = None
    if pair_by is not None:
        rows = keys.rows_by_column(pair_by, layout, anchor)
        if rows is not None and not (layout.is_table and anchor.is_table):
            # Sorting the table by its key need not give the plain file's order.
            _check_translations_agree(layout, anchor, rows)
    if rows is None and (layout.is_table or anchor.is_table or anchor.has_ids_or_sources):
        rows = (
            keys.rows_by_unique_key(layout, anchor)
            or _rows_by_id(layout, anchor)
            or _checked_rows_by_numbering(layout, anchor)
            or keys.rows_by_repeated_keys(layout, anchor)
        )
    if rows is not None:
        _check_sources(layout, anchor, rows)
    return rows


def rows_by_line(layout: RowLayout, anchor: RowLayout) -> Pairing:
    """Pair line by line, or raise InputError if the files' lengths do not allow it.

    A file may have a line for each of the other's rows, or only for its translated (`kept`) rows.
    """
    if layout.size == anchor.size:
        return range(anchor.size)
    if anchor.kept is not None and len(anchor.kept) == layout.size:
        row_of = {anchor_row: row for row, anchor_row in enumerate(anchor.kept)}
        return [row_of.get(anchor_row) for anchor_row in range(anchor.size)]
    if layout.kept is not None and len(layout.kept) == anchor.size:
        return layout.kept
    raise InputError(_length_mismatch_message(layout, anchor))


def _checked_rows_by_numbering(layout: RowLayout, anchor: RowLayout) -> Pairing | None:
    """Pair by a column that numbers the rows out of order, and check the result.

    Even the best such column may be wrong. Return None if there is none, or if line by line fits as
    well.
    """
    rows = rows_by_numbering(layout, anchor)
    if rows is not None:
        _check_translations_agree(layout, anchor, rows)
    return rows


def _rows_by_id(layout: RowLayout, anchor: RowLayout) -> Pairing | None:
    """Pair by the columns of segment and document ids, or return None if they do not decide.

    The files may share only some of their ids, if both have reliable ids or both have sources to
    confirm the match. Any other partial match raises InputError.
    """
    has_same_sources = layout.sources is not None and layout.sources == anchor.sources
    are_ids_reliable = layout.has_own_ids and anchor.has_own_ids  # they come from a CAT format
    for ours, theirs in zip(_id_forms(layout), _id_forms(anchor), strict=True):
        if ours is None or theirs is None:
            continue
        if len(set(ours)) < len(ours) or len(set(theirs)) < len(theirs):
            continue
        if ours == theirs:
            # A sheet's ids may only be line numbers, which prove nothing about the rows.
            return range(anchor.size) if are_ids_reliable else None

        row_of = {row_id: row for row, row_id in enumerate(ours)}
        rows = [row_of.get(row_id) for row_id in theirs]
        shared = len(rows) - rows.count(None)
        # The same ids in another order. If the sources already agree line by line, only a format's
        # own ids may reorder the rows.
        if shared == len(ours) == len(theirs) and (layout.has_own_ids or not has_same_sources):
            return rows
        if not shared or has_same_sources:
            continue
        has_line_numbers = layout.ids_count_lines or anchor.ids_count_lines
        if has_line_numbers and _count_from_0_and_1(ours, theirs):
            return None

        # Two sheets may count from different numbers, so ids alone do not make a partial match.
        sources_can_confirm = all([layout.sources, anchor.sources, layout.ids, anchor.ids])
        if not are_ids_reliable and not sources_can_confirm:
            unmatched = [row_id for row_id in theirs if row_id not in row_of]
            if not unmatched:
                unmatched = sorted(row_of.keys() - set(theirs), key=str)
            id_columns = (name for name, cells in layout.keys.items() if cells == layout.ids)
            raise different_segments_error(layout, anchor, unmatched[0], next(id_columns, None))
        notice_extra_rows(layout, anchor, rows)
        return rows
    return None


def _count_from_0_and_1(ours: Sequence[Hashable], theirs: Sequence[Hashable]) -> bool:
    """Return whether both lists of ids are line numbers, one from 0 and the other from 1.

    Equal numbers would then pair each row with its neighbour.
    """
    numbers = list(map(str, range(len(ours) + 1)))
    return [ours, theirs] in ([numbers[:-1], numbers[1:]], [numbers[1:], numbers[:-1]])


def _id_forms(layout: RowLayout) -> list[Sequence[Hashable] | None]:
    """Return three ways to identify each row, most reliable first, with None for any it lacks.

    They are the document with the segment id, the segment id alone, and the document with the row's
    position in it.
    """
    if layout.docs is None:
        return [None, layout.ids, None]
    with_document = list(zip(layout.docs, layout.ids, strict=True)) if layout.ids else None
    return [with_document, layout.ids, keys.number_occurrences(layout.docs)]


def _check_sources(layout: RowLayout, anchor: RowLayout, rows: Pairing) -> None:
    """Raise InputError if two paired rows have different source texts, ignoring white space."""
    if layout.sources is None or anchor.sources is None:
        return
    for anchor_row, row in enumerate(rows):
        if row is None:
            continue
        our_source = layout.sources[row]
        their_source = anchor.sources[anchor_row]
        if our_source == their_source or without_spaces(our_source) == without_spaces(their_source):
            continue

        message = (
            f"{layout.where}: segment {anchor_row + 1} has the source"
            f" {our_source[:_CHARACTERS_SHOWN]!r},"
            f" but {anchor.where} has {their_source[:_CHARACTERS_SHOWN]!r}"
        )
        if layout.translations and anchor.translations:
            our_target = without_spaces(layout.translations[row])
            their_target = without_spaces(anchor.translations[anchor_row])
            # Swapped means that one file's translation is the other's source.
            is_swapped = our_target == without_spaces(
                their_source
            ) or their_target == without_spaces(our_source)
            if is_swapped or our_target == their_target:
                message += (
                    "; if a file was read in the wrong direction,"
                    " name the target language with --lang"
                )
        raise InputError(message)


def _check_translations_agree(layout: RowLayout, anchor: RowLayout, rows: Pairing) -> None:
    """Raise InputError if many translations clearly match other rows than they are paired with."""
    if layout.translations is None or anchor.translations is None:
        return

    # In a sample, find the translations that are unlike the anchor's in the same row.
    compared = 0
    suspects = []  # each is an anchor row, and the trigrams of the translation paired with it
    for anchor_row in even_sample(range(min(anchor.size, _ROWS_SEARCHED)), _ROWS_COMPARED):
        row = rows[anchor_row]
        our_trigrams = trigrams(None if row is None else layout.translations[row])
        their_text = anchor.translations[anchor_row]
        if len(our_trigrams) >= _MIN_TRIGRAMS and their_text:
            compared += 1
            if overlap(our_trigrams, trigrams(their_text)) < _UNRELATED_OVERLAP:
                suspects.append((anchor_row, our_trigrams))
    if len(suspects) < max(_MIN_MISPLACED, _MISPLACED_SHARE * compared):
        return

    # For some of those, search the anchor for a row that they do resemble.
    traced = even_sample(suspects, _ROWS_TRACED)
    better_rows: dict[int, int] = {}
    for candidate, text in enumerate(anchor.translations[:_ROWS_SEARCHED]):
        their_trigrams = trigrams(text)
        for anchor_row, our_trigrams in traced:
            if anchor_row in better_rows:
                continue
            if overlap(our_trigrams, their_trigrams) >= _PARTNER_OVERLAP:
                better_rows[anchor_row] = candidate

    # Count distinct rows: an engine that repeats one output everywhere is bad, but not misordered.
    misplaced = len(set(better_rows.values()))
    # The share of traced suspects that are misplaced, times the share of rows that are suspects.
    estimated_share = misplaced / len(traced) * len(suspects) / compared
    if misplaced >= _MIN_MISPLACED and estimated_share >= _MISPLACED_SHARE:
        example = min(better_rows)
        our_row = rows[example] or 0
        raise InputError(
            f"{layout.where} and {anchor.where} seem to be in different orders:"
            f" segment {our_row + 1} of the first is far more like"
            f" segment {better_rows[example] + 1} of the second;"
            " sort them in the same way, give both a column of ids, or add --pair-by line"
        )


def _length_mismatch_message(layout: RowLayout, anchor: RowLayout) -> str:
    """Return the message for two files of different lengths, with the likely cause if known."""
    if layout.where == anchor.where == display_name(STDIN):
        return "standard input (-) can be only one of the files"
    message = (
        f"{layout.where} has {_describe_size(layout)} segments,"
        f" but {anchor.where} has {_describe_size(anchor)}"
    )
    longer = layout if layout.size > anchor.size else anchor
    extra = abs(layout.size - anchor.size)
    if longer.blank_at_end >= extra:
        return (
            f"{message}; the cause is {pluralise(extra, 'blank line')} at the end of {longer.where}"
        )
    # A hint is a likely cause that was noted when the file was read, or "".
    return "; ".join(filter(None, [message, layout.hint, anchor.hint]))


def _describe_size(layout: RowLayout) -> str:
    """Return a file's number of rows for a message, with how many are translated if not all."""
    if layout.kept is None:
        return str(layout.size)
    return f"{layout.size} ({len(layout.kept)} of them translated)"
