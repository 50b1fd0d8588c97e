"""Pairing the rows of one file with those of the spine: by keys or ids, and else line by line.

The spine is the file that all the others of a command are lined up with.
"""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

from mttune.corpus.layout import Layout
from mttune.corpus.lining_up import keys
from mttune.corpus.lining_up.messages import different_segments, notice_extra_rows
from mttune.corpus.lining_up.numbering import rows_by_numbering
from mttune.corpus.read_options import BY_LINE
from mttune.corpus.resemblance import overlap, spread, squeezed, trigrams
from mttune.corpus.text import STDIN, display_name
from mttune.errors import InputError
from mttune.support.messages import counted

# For each row of the spine, the other file's row, or None if it has none.
Pairing: TypeAlias = Sequence[int | None]

# So many rows are compared with their own partner. Of those that are nothing like it, so many are
# then sought among so many rows of the other file.
_ROWS_COMPARED = 200
_ROWS_TRACED = 20
_ROWS_SEARCHED = 10_000
# A translation is out of place if it has less than the first overlap with its own row, and the second with another.
_UNRELATED_OVERLAP = 0.15
_PARTNER_OVERLAP = 0.35
# Short texts such as "Yes." have close matches anywhere.
_FEWEST_TRIGRAMS = 12
# The order is wrong if this many translations, and this share, are out of place. Real sets have a few such.
_FEWEST_MISPLACED = 3
_MISPLACED_SHARE = 0.05


def pair_rows(own: Layout, spine: Layout, pair_by: str | None) -> Pairing:
    """Return the row of `own` that belongs with each row of the spine."""
    rows = rows_by_content(own, spine, pair_by)
    if rows is not None:
        return rows
    is_our_choice = pair_by != BY_LINE and (own.is_table or spine.is_table)
    try:
        rows = rows_by_place(own, spine)
    except InputError:
        if is_our_choice:
            keys.check_keys_agree(own, spine, None)  # it can say which row is missing
        raise

    _check_sources(own, spine, rows)
    if is_our_choice and not (own.sources and spine.sources):
        keys.check_keys_agree(own, spine, rows)
        if own.ids is None or own.ids != spine.ids:
            _check_translations_agree(own, spine, rows)
    return rows


def rows_by_content(own: Layout, spine: Layout, pair_by: str | None) -> Pairing | None:
    """Pair by the surest evidence that the two files hold, or return None if they hold none."""
    if pair_by == BY_LINE:
        return None
    rows: Pairing | None = None
    if pair_by is not None:
        rows = keys.rows_by_column(pair_by, own, spine)
        if rows is not None and not (own.is_table and spine.is_table):
            _check_translations_agree(
                own, spine, rows
            )  # sorting by a key need not give the other file's order
    if rows is None and (own.is_table or spine.is_table or spine.has_labels):
        rows = (
            keys.rows_by_unique_key(own, spine)
            or _rows_by_id(own, spine)
            or _checked_rows_by_numbering(own, spine)
            or keys.rows_by_repeated_keys(own, spine)
        )
    if rows is not None:
        _check_sources(own, spine, rows)
    return rows


def rows_by_place(own: Layout, spine: Layout) -> Pairing:
    """Pair line by line. A file may have a line for each of the other's segments, or for each translated one."""
    if own.size == spine.size:
        return range(spine.size)
    if spine.kept is not None and len(spine.kept) == own.size:
        row_of = {place: row for row, place in enumerate(spine.kept)}
        return [row_of.get(place) for place in range(spine.size)]
    if own.kept is not None and len(own.kept) == spine.size:
        return own.kept
    raise InputError(_mismatch(own, spine))


def _checked_rows_by_numbering(own: Layout, spine: Layout) -> Pairing | None:
    """Pair by numbers that are out of order. The best of those pairings may still be a wrong one."""
    rows = rows_by_numbering(own, spine)
    if rows is not None:
        _check_translations_agree(own, spine, rows)
    return rows


def _rows_by_id(own: Layout, spine: Layout) -> Pairing | None:
    """Pair by the columns that are called ids or documents, which may match only in part."""
    has_same_sources = own.sources is not None and own.sources == spine.sources
    for ours, theirs in zip(_id_forms(own), _id_forms(spine), strict=True):
        if (
            ours is None
            or theirs is None
            or len(set(ours)) < len(ours)
            or len(set(theirs)) < len(theirs)
        ):
            continue
        if ours == theirs:
            # A sheet's ids may only number its lines, so they vouch for no more than the lines do.
            return range(spine.size) if own.has_own_ids and spine.has_own_ids else None

        row_of = {key: row for row, key in enumerate(ours)}
        rows = [row_of.get(key) for key in theirs]
        shared = len(rows) - rows.count(None)
        if shared == len(ours) == len(theirs) and (own.has_own_ids or not has_same_sources):
            return rows
        if not shared or has_same_sources:
            continue
        if (own.ids_count_lines or spine.ids_count_lines) and _count_from_0_and_1(ours, theirs):
            return None

        # Two sheets may count from different numbers, so ids alone do not make a partial match.
        sources_can_confirm = all([own.sources, spine.sources, own.ids, spine.ids])
        if not (own.has_own_ids and spine.has_own_ids) and not sources_can_confirm:
            unmatched = [key for key in theirs if key not in row_of] or sorted(
                row_of.keys() - set(theirs), key=str
            )
            name = next((name for name, cells in own.keys.items() if cells == own.ids), None)
            raise different_segments(own, spine, unmatched[0], name)
        notice_extra_rows(own, spine, rows)
        return rows
    return None


def _count_from_0_and_1(ours: Sequence[Hashable], theirs: Sequence[Hashable]) -> bool:
    """Whether both only number their lines, one from 0 and the other from 1."""
    numbers = list(map(str, range(len(ours) + 1)))
    return [ours, theirs] in ([numbers[:-1], numbers[1:]], [numbers[1:], numbers[:-1]])


def _id_forms(layout: Layout) -> list[Sequence[Hashable] | None]:
    """Return the ways to name each row, the surest first: document and id, id alone, place in its document."""
    if layout.docs is None:
        return [None, layout.ids, None]
    with_document = list(zip(layout.docs, layout.ids, strict=True)) if layout.ids else None
    return [with_document, layout.ids, keys.with_occurrence(layout.docs)]


def _check_sources(own: Layout, spine: Layout, rows: Pairing) -> None:
    """Refuse a pairing of rows whose source texts differ."""
    if own.sources is None or spine.sources is None:
        return
    for place, row in enumerate(rows):
        if row is None:
            continue
        ours = own.sources[row]
        theirs = spine.sources[place]
        if ours == theirs or squeezed(ours) == squeezed(theirs):
            continue
        message = f"{own.where}: segment {place + 1} has the source {ours[:60]!r}, but {spine.where} has {theirs[:60]!r}"
        if own.translations and spine.translations:
            translations = [squeezed(own.translations[row]), squeezed(spine.translations[place])]
            if translations[0] in (translations[1], squeezed(theirs)) or translations[
                1
            ] == squeezed(ours):
                message += "; if a file was read in the wrong direction, name the target language with --lang"
        raise InputError(message)


def _check_translations_agree(own: Layout, spine: Layout, rows: Pairing) -> None:
    """Refuse a pairing that no key vouches for, if the translations plainly belong to other rows."""
    if own.translations is None or spine.translations is None:
        return
    compared = 0
    suspects = []  # places, each with its translation's trigrams
    for place in spread(range(min(spine.size, _ROWS_SEARCHED)), _ROWS_COMPARED):
        row = rows[place]
        grams = trigrams(None if row is None else own.translations[row])
        if len(grams) >= _FEWEST_TRIGRAMS and spine.translations[place]:
            compared += 1
            if overlap(grams, trigrams(spine.translations[place])) < _UNRELATED_OVERLAP:
                suspects.append((place, grams))
    if len(suspects) < max(_FEWEST_MISPLACED, _MISPLACED_SHARE * compared):
        return

    traced = spread(suspects, _ROWS_TRACED)
    partners: dict[int, int] = {}
    for candidate, text in enumerate(spine.translations[:_ROWS_SEARCHED]):
        their_grams = trigrams(text)
        for place, grams in traced:
            if place not in partners and overlap(grams, their_grams) >= _PARTNER_OVERLAP:
                partners[place] = candidate

    # An engine that gives one answer to everything has a single partner, and is merely bad.
    misplaced = len(set(partners.values()))
    share = misplaced / len(traced) * len(suspects) / compared
    if misplaced >= _FEWEST_MISPLACED and share >= _MISPLACED_SHARE:
        place = min(partners)
        own_row = rows[place] or 0
        raise InputError(
            f"{own.where} and {spine.where} seem to be in different orders: segment {own_row + 1} of the first is far"
            f" more like segment {partners[place] + 1} of the second; sort them alike, give both a column of ids,"
            " or add --pair-by line"
        )


def _mismatch(own: Layout, spine: Layout) -> str:
    """Say that two files differ in length, and why if that can be told."""
    if own.where == spine.where == display_name(STDIN):
        return "standard input (-) can be only one of the files"
    message = f"{own.where} has {_count(own)} segments, but {spine.where} has {_count(spine)}"
    longer = own if own.size > spine.size else spine
    extra = abs(own.size - spine.size)
    if longer.blank_at_end >= extra:
        return (
            f"{message}; the cause is {counted(extra, 'blank line')} at the end of {longer.where}"
        )
    return "; ".join(filter(None, [message, own.hint, spine.hint]))


def _count(layout: Layout) -> str:
    if layout.kept is None:
        return str(layout.size)
    return f"{layout.size} ({len(layout.kept)} of them translated)"
