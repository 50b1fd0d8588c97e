"""Which segments a command takes, by their state and origin.

Confirmed machine output is scored and learned from, and unreviewed output is corrected. Each
function returns the kind of every segment that is passed over, and a blank for those that are taken.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from mttune.corpus.formats.column_names import folded
from mttune.corpus.formats.standing import (
    CONFIRMED,
    MEMORY,
    PERSON,
    TRANSLATED,
    UNREVIEWED,
    Standing,
)
from mttune.corpus.read_options import ALL, SURE, UNSURE
from mttune.corpus.roles.columns import Columns
from mttune.support.messages import counted, notice

IN_DOUBT = "in doubt"
_MEMORY = "from a memory"
_PERSON = "written by a person"
_DRAFT = "edited but not confirmed"
_FINISHED = f"marked as translated, which may mean either finished or filled in (--take {UNSURE} corrects those)"

# Folded names of a column by which a data set strikes out some of its own rows.
_EXCLUDING = re.compile(
    r"(is)?(bad(source|src|segment|target|ref(erence)?)|canary|exclude|ignore|discard|skip)(d|p?ed)?"
)
_YES = frozenset({"true", "yes", "y", "x", "1", "wahr", "vrai", "verdadero"})
_NO = frozenset({"false", "no", "n", "0", "", "falsch", "faux", "falso"})
# A test set's line that is there only to be found in a model's training data.
_CANARY = "canary"


def by_kind(kinds: Iterable[str]) -> str:
    """Return a summary such as `3 from a memory, 1 unreviewed`."""
    return ", ".join(
        f"{count:,} {kind}" for kind, count in Counter(filter(None, kinds)).most_common()
    )


def not_outputs(
    standings: Sequence[Standing], is_target: bool, where: str, take: str | None
) -> list[str]:
    """Pass over output that is not the machine's.

    `is_target` says that the output is the text as it stands now, not one that the file kept from before.
    """
    if take == ALL:
        return []
    kinds = []
    for standing in standings:
        if standing.origin == MEMORY:
            kinds.append(_MEMORY)
        elif standing.origin == PERSON or (is_target and standing.is_edited):
            kinds.append(_PERSON)
        else:
            kinds.append("")
    if set(kinds) == {_PERSON}:
        return settled(
            [IN_DOUBT] * len(kinds), take, where, "that people wrote, for want of any other"
        )
    return kinds


def unusable_references(
    columns: Columns, texts: Sequence[str | None], take: str | None
) -> list[str]:
    """Pass over references that nobody has confirmed, or that their own file strikes out."""
    if take == ALL:
        return []
    kinds = _struck_out(columns)
    if not columns.standings:
        return kinds

    translated = [row for row, text in enumerate(texts) if text is not None]
    states = {columns.standings[row].state for row in translated}
    for row in translated:
        kinds[row] = kinds[row] or _unconfirmed_kind(columns.standings[row], states)
    return settled(kinds, take, columns.table.where, "as confirmed, since it confirms none")


def not_to_change(
    standings: Sequence[Standing], where: str, take: str | None, is_po: bool
) -> list[str]:
    """Pass over all but unreviewed machine output.

    The state `translated` is a person's word in a PO file, where drafts are fuzzy. It is so in any
    other file that has other states too.
    """
    translated_is_finished = is_po or any(
        standing.state in (UNREVIEWED, CONFIRMED) for standing in standings
    )
    kinds = [_protected_kind(standing, take, translated_is_finished) for standing in standings]
    return settled(
        kinds, take, where, "as unreviewed machine output, though their state does not settle it"
    )


def settled(kinds: list[str], take: str | None, where: str, what: str) -> list[str]:
    """Take the segments that are in doubt and tell the user so, unless only sure ones are wanted."""
    if take == SURE or IN_DOUBT not in kinds:
        return kinds
    notice(
        f"{where}: took {counted(kinds.count(IN_DOUBT), 'segment')} {what}; --take {SURE} leaves them out"
    )
    return ["" if kind == IN_DOUBT else kind for kind in kinds]


def _struck_out(columns: Columns) -> list[str]:
    table = columns.table
    kinds = [""] * len(table.rows)
    if table.roles is not None:
        return kinds
    for index, name in enumerate(table.header):
        if _EXCLUDING.fullmatch(folded(name)):
            marks = _YES
        elif columns.role(index) in ("domain", "document"):
            marks = frozenset({_CANARY})
        else:
            continue
        cells = [cell.lower() for cell in columns.texts(index)]
        if marks == _YES and not set(cells) <= _YES | _NO:
            continue
        for row, cell in enumerate(cells):
            if cell in marks:
                kinds[row] = f"marked as {name if marks == _YES else _CANARY}"
    return kinds


def _unconfirmed_kind(standing: Standing, states_in_file: set[str]) -> str:
    """Some editors leave every state as they found it, so a state counts only beside others."""
    if standing.state != UNREVIEWED:
        return ""
    if standing.is_edited:
        return _DRAFT if states_in_file & {CONFIRMED, TRANSLATED} else IN_DOUBT
    if states_in_file == {UNREVIEWED} and not standing.origin:
        return IN_DOUBT
    return UNREVIEWED


def _protected_kind(standing: Standing, take: str | None, translated_is_finished: bool) -> str:
    if standing.is_locked:
        return "locked"
    if take == ALL:
        return ""
    if standing.state == CONFIRMED:
        return CONFIRMED
    if standing.origin == PERSON or standing.is_edited:
        return _PERSON
    if standing.origin == MEMORY:
        return _MEMORY
    if standing.state == TRANSLATED and translated_is_finished and take is None:
        return _FINISHED
    return "" if standing.state == UNREVIEWED else IN_DOUBT
