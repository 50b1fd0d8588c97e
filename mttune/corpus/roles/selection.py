"""Selecting the segments that a command uses, by their state and origin.

A `SegmentStatus` holds a segment's state (unreviewed, translated or confirmed) and its origin
(machine, translation memory or person). Confirmed machine output is scored and learned from.
Unreviewed machine output is corrected.

The functions here return a list of reasons: for each segment, why it is left out, or "" if it is
used. An empty list means that all are used. `take` is the value of --take, and `where` is a file's
name in messages.

`take` is None by default, which uses segments in doubt, with a notice. SURE leaves those out,
UNSURE also corrects segments that are marked only as translated, and ALL ignores states and
origins. A status's `is_edited` says that a person has worked on the first draft.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from mttune.corpus.formats.column_names import folded
from mttune.corpus.formats.status import (
    CONFIRMED,
    MEMORY,
    PERSON,
    TRANSLATED,
    UNREVIEWED,
    SegmentStatus,
)
from mttune.corpus.read_options import ALL, SURE, UNSURE
from mttune.corpus.roles.columns import Columns
from mttune.support.messages import notice, pluralise

# The reasons, as notices show them.
IN_DOUBT = "in doubt"  # the state does not show whether the segment should be used
_MEMORY = "from a memory"
_PERSON = "written by a person"
_DRAFT = "edited but not confirmed"
_FINISHED = (
    "marked as translated, which may mean either finished or filled in"
    f" (--take {UNSURE} corrects those)"
)

# The `folded` names of yes-or-no columns by which a data set excludes some of its own rows.
_EXCLUSION_FLAG = re.compile(
    r"(is)?(bad(source|src|segment|target|ref(erence)?)|canary|exclude|ignore|discard|skip)(d|p?ed)?"
)
_YES = frozenset({"true", "yes", "y", "x", "1", "wahr", "vrai", "verdadero"})
_NO = frozenset({"false", "no", "n", "0", "", "falsch", "faux", "falso"})
# The domain or document id of a line whose only purpose is to reveal a leak into training data.
_CANARY = "canary"


def summarise_reasons(reasons: Iterable[str]) -> str:
    """Return a count of each reason, most common first: `3 from a memory, 1 unreviewed`."""
    counts = Counter(filter(None, reasons))
    return ", ".join(f"{count:,} {reason}" for reason, count in counts.most_common())


def reasons_to_skip_outputs(
    statuses: Sequence[SegmentStatus], is_target: bool, where: str, take: str | None
) -> list[str]:
    """Return the reasons to leave out segments whose output is not machine translation.

    `is_target` means that the output is the file's current target text, which a person may have
    edited, rather than a saved copy of the raw output.

    If people wrote every segment, all of them are only in doubt.
    """
    if take == ALL:
        return []
    reasons = []
    for status in statuses:
        if status.origin == MEMORY:
            reasons.append(_MEMORY)
        elif status.origin == PERSON or (is_target and status.is_edited):
            reasons.append(_PERSON)
        else:
            reasons.append("")
    if set(reasons) == {_PERSON}:
        assumption = "that people wrote, since the file has no machine output"
        return resolve_doubts([IN_DOUBT] * len(reasons), take, where, assumption)
    return reasons


def reasons_to_skip_references(
    columns: Columns, texts: Sequence[str | None], take: str | None
) -> list[str]:
    """Return the reasons to leave out references that are unconfirmed, or flagged as excluded.

    `texts` are the table's references, with None for a row that has none. `columns.statuses` is
    empty if the table records no states or origins.
    """
    if take == ALL:
        return []
    reasons = _reasons_from_flags(columns)
    if not columns.statuses:
        return reasons

    translated = [row for row, text in enumerate(texts) if text is not None]
    states = {columns.statuses[row].state for row in translated}
    for row in translated:
        reasons[row] = reasons[row] or _unconfirmed_reason(columns.statuses[row], states)
    assumption = "as confirmed, since the file marks none as confirmed"
    return resolve_doubts(reasons, take, columns.table.where, assumption)


def reasons_not_to_change(
    statuses: Sequence[SegmentStatus], where: str, take: str | None, is_po: bool
) -> list[str]:
    """Return the reasons not to correct segments. Only unreviewed machine output has none.

    Segments in doubt have none either, unless `take` is SURE. `is_po` says that the file is a
    gettext PO file.
    """
    # The state `translated` means finished in a PO file, where drafts are fuzzy, and in any file
    # that marks other segments as unreviewed or confirmed.
    translated_is_finished = is_po or any(
        status.state in (UNREVIEWED, CONFIRMED) for status in statuses
    )
    reasons = [_reason_not_to_change(status, take, translated_is_finished) for status in statuses]
    assumption = "as unreviewed machine output, though their state does not say so"
    return resolve_doubts(reasons, take, where, assumption)


def resolve_doubts(reasons: list[str], take: str | None, where: str, assumption: str) -> list[str]:
    """Return the reasons with IN_DOUBT cleared, so that those segments are used, with a notice.

    With `--take sure`, return them unchanged. `assumption` completes the notice "took 3 segments
    ...".
    """
    if take == SURE or IN_DOUBT not in reasons:
        return reasons
    segments = pluralise(reasons.count(IN_DOUBT), "segment")
    notice(f"{where}: took {segments} {assumption}; --take {SURE} leaves them out")
    return ["" if reason == IN_DOUBT else reason for reason in reasons]


def _reasons_from_flags(columns: Columns) -> list[str]:
    """Return the reasons for rows that a column such as `exclude` flags, or that are canaries."""
    table = columns.table
    reasons = [""] * len(table.rows)
    if table.roles is not None:  # a format with fixed roles, such as XLIFF, has no such columns
        return reasons
    for index, name in enumerate(table.header):
        is_flag = _EXCLUSION_FLAG.fullmatch(folded(name))
        if not is_flag and columns.role(index) not in ("domain", "document"):
            continue
        cells = [cell.lower() for cell in columns.texts(index)]
        if is_flag and not set(cells) <= _YES | _NO:
            continue
        for row, cell in enumerate(cells):
            if is_flag and cell in _YES:
                reasons[row] = f"marked as {name}"
            elif not is_flag and cell == _CANARY:
                reasons[row] = f"marked as {_CANARY}"
    return reasons


def _unconfirmed_reason(status: SegmentStatus, states_in_file: set[str]) -> str:
    """Return why an unreviewed reference is left out, or "" if it has any other state.

    Some editors never update the states. So the reason is merely IN_DOUBT unless the file shows
    that its states are kept up to date. `states_in_file` are those of all rows that have a
    reference.
    """
    if status.state != UNREVIEWED:
        return ""
    if status.is_edited:
        return _DRAFT if states_in_file & {CONFIRMED, TRANSLATED} else IN_DOUBT
    if states_in_file == {UNREVIEWED} and not status.origin:
        return IN_DOUBT
    return UNREVIEWED


def _reason_not_to_change(
    status: SegmentStatus, take: str | None, translated_is_finished: bool
) -> str:
    """Return why one segment must not be corrected, or "" if it may be.

    `translated_is_finished` says that, in this file, the state TRANSLATED probably marks finished
    work rather than an engine's draft.
    """
    if status.is_locked:
        return "locked"
    if take == ALL:
        return ""
    if status.state == CONFIRMED:
        return CONFIRMED
    if status.origin == PERSON or status.is_edited:
        return _PERSON
    if status.origin == MEMORY:
        return _MEMORY
    if status.state == TRANSLATED and translated_is_finished and take is None:
        return _FINISHED
    return "" if status.state == UNREVIEWED else IN_DOUBT
