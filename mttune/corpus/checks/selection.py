"""Which segments a command takes: confirmed machine output to score and learn from, and unreviewed output to correct.

Each function gives the kind of every segment that is passed over, and a blank for those that are taken.
"""

from collections import Counter
from collections.abc import Iterable, Sequence

from mttune.corpus.formats.standing import CONFIRMED, MEMORY, PERSON, TRANSLATED, UNREVIEWED, Standing
from mttune.corpus.read_options import ALL, SURE, UNSURE
from mttune.support.messages import counted, notice

_MEMORY, _PERSON, _DRAFT, _IN_DOUBT = "from a memory", "written by a person", "edited but not confirmed", "in doubt"
_SHORTEST_END, _CHANCE_OF_END = 20, 1e-6


def by_kind(kinds: Iterable[str]) -> str:
    """`3 from a memory, 1 unreviewed`."""
    return ", ".join(f"{count:,} {kind}" for kind, count in Counter(filter(None, kinds)).most_common())


def not_outputs(standings: Sequence[Standing], is_target: bool, where: str, take: str | None) -> list[str]:
    """`is_target` says that the output is the text as it stands now, not one that the file kept from before."""

    def kind(each: Standing) -> str:
        is_persons = each.origin == PERSON or (is_target and each.is_edited)
        return _MEMORY if each.origin == MEMORY else _PERSON * is_persons

    kinds = [] if take == ALL else list(map(kind, standings))
    if set(kinds) == {_PERSON}:
        return _settled([_IN_DOUBT] * len(kinds), take, where, "that people wrote, for want of any other")
    return kinds


def not_post_edits(standings: Sequence[Standing | None], where: str, take: str | None) -> list[str]:
    """None stands for a segment with no translation. Some editors leave every state as they found it."""
    states = {each.state for each in standings if each}

    def kind(each: Standing | None) -> str:
        if each is None or each.state != UNREVIEWED or take == ALL:
            return ""
        if each.is_edited:
            return _DRAFT if states & {CONFIRMED, TRANSLATED} else _IN_DOUBT
        return _IN_DOUBT if states == {UNREVIEWED} and not each.origin else UNREVIEWED

    return _settled(list(map(kind, standings)), take, where, "as confirmed, since it confirms none")


def untouched(same: Sequence[bool], states: Sequence[str | None], where: str, take: str | None) -> list[str]:
    """Output that is the `same` as its post-edit was either right or never read. A state is None if none is kept."""
    if take == ALL:
        return []
    end = next((n for n in range(len(same)) if not same[-1 - n] or states[-1 - n] == CONFIRMED), 0)
    usual = (sum(same) - end + 1) / (len(same) - end + 2)
    end *= end >= _SHORTEST_END and usual**end < _CHANCE_OF_END
    unsettled = [_IN_DOUBT * (same[row] and states[row] in ("", TRANSLATED)) for row in range(len(same) - end)]
    stopped = "at its end as confirmed, though none of them was changed, as if the editor had stopped there"
    return [
        *_settled(unsettled, take, where, "of unchanged output as confirmed, though their state does not settle it"),
        *_settled([_IN_DOUBT] * end, take, where, stopped),
    ]


def not_to_change(standings: Sequence[Standing], where: str, take: str | None) -> list[str]:
    """`translated` is taken for a person's word if the file has other words for other segments."""

    def kind(each: Standing) -> str:
        if each.is_locked or take == ALL:
            return "locked" * each.is_locked
        if each.state == CONFIRMED:
            return CONFIRMED
        if each.origin == PERSON or each.is_edited:
            return _PERSON
        if each.origin == MEMORY:
            return _MEMORY
        if each.state == TRANSLATED and take is None and is_mixed:
            return f"marked as translated, which may mean either finished or filled in (--take {UNSURE} corrects those)"
        return "" if each.state == UNREVIEWED else _IN_DOUBT

    is_mixed = any(each.state in (UNREVIEWED, CONFIRMED) for each in standings)
    what = "as unreviewed machine output, though their state does not settle it"
    return _settled(list(map(kind, standings)), take, where, what)


def _settled(kinds: list[str], take: str | None, where: str, what: str) -> list[str]:
    """With those in doubt taken, and the user told so; or else left out."""
    if take == SURE or _IN_DOUBT not in kinds:
        return kinds
    notice(f"{where}: took {counted(kinds.count(_IN_DOUBT), 'segment')} {what}; --take {SURE} leaves them out")
    return ["" if kind == _IN_DOUBT else kind for kind in kinds]
