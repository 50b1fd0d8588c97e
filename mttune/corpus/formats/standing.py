"""Whose text a segment holds, and whether anyone has confirmed it: the one place that reads each tool's marks."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from mttune.corpus.formats.column_names import folded
from mttune.corpus.formats.xml_tree import Element

MACHINE, MEMORY, PERSON = "machine", "memory", "person"
# Some tools say `translated` of what a translator has finished, and others of what an engine has filled in.
UNREVIEWED, TRANSLATED, CONFIRMED = "unreviewed", "translated", "confirmed"

# The first that fits decides. A firm's name alone is weak evidence, since a memory may be called after it.
_ORIGINS = (
    (MACHINE, r"(?<![a-z])[ans]?mt(?![a-z])|machine|automatic.transl|(^|\()at(\)|$)"),
    (
        MEMORY,
        r"(?<![a-z])(tm|cm|pm|ice)(?![a-z])|memor[yi]|livedocs|propagated|aligned|assembled|repetition|leveraged",
    ),
    (MEMORY, r"(exact|fuzzy|id|document|context|perfect).?match|^(exact|fuzzy|nt|tb)$"),
    (
        MACHINE,
        r"deepl|modernmt|systran|weaver|openai|gpt|(google|microsoft|amazon)[\W_]*(translat|cloud|api|v?\d|$)",
    ),
    (PERSON, r"^(human( translat\w+)?|ht|manual|person|translator|(from )?scratch)$"),
)
_RATE = r"\d{1,3}(?:[.,]\d+)?(?:[eE][-+]?\d\d?)?"
_MATCH_RATE = re.compile(rf"({_RATE})\s?%|^({_RATE})$")
_LOWEST_MATCH = 50  # per cent; below it, tools offer nothing
# Of folded words.
_IN_HAND = "partiallyedited|inprogress|rejected|interactive"
_STATES = (
    (
        UNREVIEWED,
        r"^(not|un)(yet)?(start|translat|confirm|review|approv|check|verif|done|finish|touch)",
    ),
    (
        UNREVIEWED,
        r"^(needs|awaiting|to(do|be|review|translate|check)|fuzzy)|^(new|initial|open|raw|mt)$|pending|draft",
    ),
    (UNREVIEWED, rf"(pre|machine|auto)translated|assembled|{_IN_HAND}"),
    (
        CONFIRMED,
        r"confirmed|approved|final|signedoff|reviewed|proofread|done|complete|finished|accepted|verified",
    ),
    (CONFIRMED, r"^(post)?edited"),
    (TRANSLATED, r"translated|notfuzzy"),
)
_COLUMNS = {
    "status": r"(segment|translation|target|review|pe|confirmation)?(status|state)|confirmationlevel",
    "flag": r"(is)?(fuzzy|confirmed|approved|reviewed|locked)",
    "origin": r"(segment|translation|trans|target)?(origin(type)?|provenance)",
    "match": r"(tm|fuzzy)?match(rate|percent(age)?|score|value|quality|type)?",
}
_YES, _NO = ("true", "yes", "y", "x", "1", "locked"), ("false", "no", "n", "0")


class Standing(NamedTuple):
    """The origin and the state are blank where the file does not tell."""

    origin: str = ""  # of the first draft
    state: str = ""
    is_edited: bool = False  # a person has worked on it since
    is_locked: bool = False


def origin_of(*marks: str) -> str:
    """By the first of these that tells: a tool's word, an engine's or a memory's name, or a match rate."""
    return next(filter(None, map(_origin, marks)), "")


@lru_cache(maxsize=4096)
def _origin(mark: str) -> str:
    if found := next(
        (origin for origin, pattern in _ORIGINS if re.search(pattern, mark.lower())), ""
    ):
        return found
    number = _MATCH_RATE.search(mark)
    rate = float((number[1] or number[2]).replace(",", ".")) if number else 0
    return MEMORY if rate >= _LOWEST_MATCH or _LOWEST_MATCH <= 100 * rate <= 110 else ""


@lru_cache(maxsize=4096)
def _state(mark: str) -> str:
    return next((state for state, pattern in _STATES if re.search(pattern, folded(mark))), "")


def _standing(
    origins: list[str], states: list[str], target: str, raw: Collection[str], is_locked: bool
) -> Standing:
    """`raw` is the machine's output for the segment, where the file keeps it."""
    words, told = " ".join(map(folded, [*origins, *states])), set(map(_state, states))
    origin = origin_of(*origins) or MACHINE * bool(raw or "pretranslated" in words)
    differs = (
        bool(raw and target) and origin != MEMORY and target.split() not in map(str.split, raw)
    )
    state = next((state for state in (CONFIRMED, UNREVIEWED, TRANSLATED) if state in told), "")
    return Standing(origin, state, differs or re.search(_IN_HAND, words) is not None, is_locked)


def of_match(match: Element, target: Element) -> str:
    """The origin of another translation that an XLIFF unit offers."""
    if (
        match.tag == "insertedmatch"
    ):  # memoQ's; after its own prefix comes a name, which may be anything
        kind = match.get("matchtype")
        return (
            MEMORY
            if kind == "0"
            else origin_of(match.get("source").partition("/")[0], "mt" * (kind == "1"))
        )
    return origin_of(
        target.get("state-qualifier"), *map(match.get, ("type", "origin", "match-quality"))
    )


def of_xliff(
    unit: Element,
    marked: Sequence[Element],
    target: str,
    raw: Collection[str],
    memory: Collection[str],
    tracked: bool,
) -> Standing:
    """`marked` are the segment's own elements. `raw` and `memory` are its matches; `tracked`, that it has changes."""
    attributes = {
        name: value for each in [unit, *marked] for name, value in each.attributes.items()
    }

    def get(name: str) -> str:
        return attributes.get(name, "")

    states = [get("state"), get("status"), "approved" * (get("approved") == "yes")]
    origins = [get("trans-origin"), get("state-qualifier"), get("subState"), get("status")]
    for trados in (each for each in marked if each.tag == "seg"):
        states = [trados.get("conf").replace("Translated", CONFIRMED) or UNREVIEWED]
        origins = [each.get("origin") for each in [trados, *trados.descendants("prev-origin")]]
    is_edited = tracked or get("level-edited") == "true"
    if level := get("confirmed"):  # Phrase's: the step of the workflow
        states.append(UNREVIEWED if level in _NO else CONFIRMED)
        origins.append(PERSON * (get("trans-origin") == "null" and (is_edited or level not in _NO)))
    origins += [
        MEMORY * (target in memory and target not in raw),
        get("percent") if memory or not raw else "",
    ]
    found = _standing(origins, states, target, raw, get("locked") in _YES)
    return found._replace(is_edited=found.is_edited or is_edited)


def of_tmx(stamp: dict[str, str], levels: Iterable[str]) -> Standing:
    """A memory holds confirmed text, unless it says otherwise. `MT!` is the customary author of raw output."""
    if re.search(
        r"^mt!|machine.?transl", stamp.get("changeid") or stamp.get("creationid", ""), re.IGNORECASE
    ):
        return Standing(MACHINE, UNREVIEWED)
    return Standing("", UNREVIEWED if UNREVIEWED in map(_state, levels) else CONFIRMED)


def of_po(is_fuzzy: bool, has_previous_source: bool) -> Standing:
    """msgmerge notes the earlier source when it fills an entry from a similar one."""
    return (
        Standing(MEMORY if has_previous_source else MACHINE, UNREVIEWED)
        if is_fuzzy
        else Standing("", TRANSLATED)
    )


def of_table(
    header: Sequence[str], column: Callable[[int], list[str]], pair: Sequence[int]
) -> list[Standing]:
    """Empty if no column tells. `pair` has the columns of the raw output and its post-edit, if there are both."""
    names = [folded(re.sub(r"[(\[].*", "", name)) for name in header]
    status, flags, origin, match = (
        [index for index, name in enumerate(names) if re.fullmatch(pattern, name)]
        for pattern in _COLUMNS.values()
    )
    cells = {index: column(index) for index in [*status, *flags, *origin, *match]}
    match = [
        index for index in match if set(cells[index]) - {"", "0", "1"}
    ]  # or else it only says yes and no
    flags = [
        index for index in flags if set(map(str.lower, cells[index])) <= {"", *_YES, *_NO}
    ]  # or else text
    if not status + flags + origin + match:
        return []
    raw, targets = map(column, pair) if pair else [[""] * len(cells[min(cells)])] * 2
    standings = []
    for row, (output, target) in enumerate(zip(raw, targets, strict=True)):
        said = {names[index].removeprefix("is"): cells[index][row].lower() for index in flags}
        states = [cells[index][row] for index in status]
        origins = [cells[index][row] for index in origin + match] + states
        states += ["not" * (value in _NO) + flag for flag, value in said.items() if value]
        standings.append(
            _standing(
                origins, states, target, [output] * bool(output), "locked" in map(folded, states)
            )
        )
    return standings
