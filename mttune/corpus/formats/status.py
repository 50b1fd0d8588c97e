"""Work out each segment's origin and state from what its file says.

The origin is where the first draft came from: an engine, a translation memory or a person. The
state is whether anyone has confirmed the translation. Together they are the segment's status. Each
tool has its own labels for them, and this is the only module that interprets those labels.

A folded label is in lower case, without spaces or punctuation. Raw output is an engine's
translation before post-editing. A match is a suggested translation, from an engine or a memory,
that a file keeps beside the target. Its match rate is how similar its source is to the segment's.

An XML `Element`'s tag has no namespace prefix. Its attributes can be looked up without their
prefixes, and `get` returns "" for a missing one.
"""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from mttune.corpus.formats.column_names import folded
from mttune.corpus.formats.xml_tree import Element

# Origins.
MACHINE = "machine"
MEMORY = "memory"
PERSON = "person"

# States. TRANSLATED is ambiguous: some tools use it for what a translator has finished, and others
# for what an engine has filled in.
UNREVIEWED = "unreviewed"
TRANSLATED = "translated"
CONFIRMED = "confirmed"

# These are searched for in a lower-case label, and the first that matches decides.
_ORIGIN_PATTERNS = (
    # `MT`, `x-nmt`, `Machine Translation`, or Trados's `AT`.
    (MACHINE, r"(?<![a-z])[ans]?mt(?![a-z])|machine|automatic.transl|(^|\()at(\)|$)"),
    # `TM`, `ICE`, `Translation memory` or `auto-propagated`.
    (MEMORY, r"(?<![a-z])(tm|cm|pm|ice)(?![a-z])|memor[yi]|livedocs"),
    (MEMORY, r"propagated|aligned|assembled|repetition|leveraged"),
    # `fuzzy-match`, or just `exact`.
    (MEMORY, r"(exact|fuzzy|id|document|context|perfect).?match|^(exact|fuzzy|nt|tb)$"),
    # A vendor's name comes late, since a memory may be named after the vendor.
    (MACHINE, r"deepl|modernmt|systran|weaver|openai|gpt"),
    # `Google`, `Microsoft Translator` or `Google v3`, but not `Microsoft Office`.
    (MACHINE, r"(google|microsoft|amazon)[\W_]*(translat|cloud|api|v?\d|$)"),
    # `Human translation` or `From scratch`, as the whole label.
    (PERSON, r"^(human( translat\w+)?|ht|manual|person|translator|(from )?scratch)$"),
)
_RATE = r"\d{1,3}(?:[.,]\d+)?(?:[eE][-+]?\d\d?)?"
# A percentage anywhere in a label, as in `Fuzzy 85%`, or a number alone, such as `85` or `0,85`.
_MATCH_RATE = re.compile(rf"({_RATE})\s?%|^({_RATE})$")
_LOWEST_MATCH = 50  # per cent; below it, tools offer no memory match
_HIGHEST_MATCH = 110  # per cent; tools rate a match in the same context above 100

# Folded labels which say that a person has begun work on a segment, but has not confirmed it.
_IN_PROGRESS = "partiallyedited|inprogress|rejected|interactive"
# These are searched for in a folded label, and the first that matches decides.
_STATE_PATTERNS = (
    # `Not yet reviewed` or `Unconfirmed`.
    (UNREVIEWED, r"^(not|un)(yet)?(start|translat|confirm|review|approv|check|verif)"),
    (UNREVIEWED, r"^(not|un)(yet)?(done|finish|touch)"),
    # `needs-review-translation` or `To do`.
    (UNREVIEWED, r"^(needs|awaiting|to(do|be|review|translate|check)|fuzzy)"),
    (UNREVIEWED, r"^(new|initial|open|raw|mt)$|pending|draft"),
    (UNREVIEWED, rf"(pre|machine|auto)translated|assembled|{_IN_PROGRESS}"),
    (CONFIRMED, r"confirmed|approved|final|signedoff|reviewed|proofread"),
    (CONFIRMED, r"done|complete|finished|accepted|verified|^(post)?edited"),
    (TRANSLATED, r"translated|notfuzzy"),
)
# Where a segment's labels disagree, the earliest of these wins.
_STATE_PRECEDENCE = (CONFIRMED, UNREVIEWED, TRANSLATED)

# The folded names of a table's columns, such as `Segment status`, `Is fuzzy`, `Origin type` and
# `TM match rate`.
_STATE_COLUMN = (
    r"(segment|translation|target|review|pe|confirmation)?(status|state)|confirmationlevel"
)
_FLAG_COLUMN = r"(is)?(fuzzy|confirmed|approved|reviewed|locked)"
_ORIGIN_COLUMN = r"(segment|translation|trans|target)?(origin(type)?|provenance)"
_MATCH_RATE_COLUMN = r"(tm|fuzzy)?match(rate|percent(age)?|score|value|quality|type)?"
# Everything from the first bracket on, as in `Status (DE)`.
_NOTE_IN_NAME = re.compile(r"[(\[].*")

_YES = ("true", "yes", "y", "x", "1", "locked")
_NO = ("false", "no", "n", "0")


class SegmentStatus(NamedTuple):
    """A segment's status. The origin and the state are "" where the file does not give them."""

    origin: str = ""  # MACHINE, MEMORY or PERSON
    state: str = ""  # UNREVIEWED, TRANSLATED or CONFIRMED
    is_edited: bool = False  # whether a person has worked on the first draft
    is_locked: bool = False  # whether the tool protects it from editing


def _first_origin(labels: Iterable[str]) -> str:
    """Return the origin of the first label that implies one, or "" if none does."""
    return next(filter(None, map(_origin_of_label, labels)), "")


@lru_cache(maxsize=4096)
def _origin_of_label(label: str) -> str:
    """Return the origin implied by a tool's term, an engine's name or a match rate, or else ""."""
    for origin, pattern in _ORIGIN_PATTERNS:
        if re.search(pattern, label.lower()):
            return origin
    number = _MATCH_RATE.search(label)
    if number is None:
        return ""
    rate = float((number[1] or number[2]).replace(",", "."))
    is_match_as_percentage = rate >= _LOWEST_MATCH
    is_match_as_fraction = _LOWEST_MATCH <= 100 * rate <= _HIGHEST_MATCH
    return MEMORY if is_match_as_percentage or is_match_as_fraction else ""


@lru_cache(maxsize=4096)
def _state_of_label(label: str) -> str:
    """Return the state that a tool's label implies, or "" if it implies none."""
    for state, pattern in _STATE_PATTERNS:
        if re.search(pattern, folded(label)):
            return state
    return ""


def _status_from_labels(
    origin_labels: list[str],
    state_labels: list[str],
    target: str,
    raw_outputs: Collection[str],
    is_locked: bool,
) -> SegmentStatus:
    """Combine a segment's labels into its status. Earlier `origin_labels` take precedence.

    `raw_outputs` is empty unless the file keeps the engine's translation beside the `target`.
    """
    all_labels = " ".join(map(folded, origin_labels + state_labels))
    origin = _first_origin(origin_labels)
    if not origin and (raw_outputs or "pretranslated" in all_labels):
        origin = MACHINE

    states = set(map(_state_of_label, state_labels))
    state = next((state for state in _STATE_PRECEDENCE if state in states), "")

    is_edited = re.search(_IN_PROGRESS, all_labels) is not None
    if raw_outputs and target and origin != MEMORY:
        # Differences in white space alone are not edits.
        differs_from_outputs = target.split() not in map(str.split, raw_outputs)
        is_edited = is_edited or differs_from_outputs
    return SegmentStatus(origin, state, is_edited, is_locked)


def match_origin(match: Element, target: Element) -> str:
    """Return the origin of an XLIFF match, such as an <alt-trans>, or "" if it is unknown.

    `target` is the element inside the match that holds its translation.
    """
    if match.tag != "insertedmatch":
        labels = [match.get(name) for name in ("type", "origin", "match-quality")]
        return _first_origin([target.get("state-qualifier"), *labels])

    # This is memoQ's. Its `source` is a prefix, a slash, and a name that may be anything.
    match_type = match.get("matchtype")  # 0 is a memory's match, and 1 usually an engine's
    if match_type == "0":
        return MEMORY
    prefix = match.get("source").partition("/")[0]
    return _origin_of_label(prefix) or (MACHINE if match_type == "1" else "")


def xliff_status(
    unit: Element,
    segment_elements: Sequence[Element],
    target: str,
    raw_outputs: Collection[str],
    memory_matches: Collection[str],
    has_tracked_changes: bool,
) -> SegmentStatus:
    """Return the status of an XLIFF segment, from its attributes and the texts of its matches.

    The attributes of `segment_elements`, such as its <target>, override those of its `unit`.
    `target` is the current translation. `raw_outputs` and `memory_matches` are the texts of the
    matches from engines and from translation memories.
    """
    attributes = dict(unit.attributes)
    for element in segment_elements:
        attributes.update(element.attributes)

    def attribute(name: str) -> str:
        """Return the segment's attribute, or "" if it has none."""
        return attributes.get(name, "")

    state_labels = [attribute("state"), attribute("status")]
    if attribute("approved") == "yes":
        state_labels.append(CONFIRMED)
    origin_labels = list(map(attribute, ("trans-origin", "state-qualifier", "subState", "status")))

    # Trados keeps its labels on <sdl:seg>, and says `Translated` for a confirmed segment.
    for element in segment_elements:
        if element.tag == "seg":
            state_labels = [element.get("conf").replace("Translated", CONFIRMED) or UNREVIEWED]
            origin_labels = [element.get("origin")]
            origin_labels += [older.get("origin") for older in element.descendants("prev-origin")]

    # Phrase gives the step of the workflow at which the segment was confirmed, or 0.
    is_edited = has_tracked_changes or attribute("level-edited") == "true"
    if workflow_step := attribute("confirmed"):
        is_confirmed = workflow_step not in _NO
        state_labels.append(CONFIRMED if is_confirmed else UNREVIEWED)
        # Nothing filled the segment in, so whoever worked on it wrote it.
        if attribute("trans-origin") == "null" and (is_edited or is_confirmed):
            origin_labels.append(PERSON)

    if target in memory_matches and target not in raw_outputs:
        origin_labels.append(MEMORY)
    # `percent` is a match rate, which implies a memory. It is ignored if the segment's only matches
    # are an engine's.
    if memory_matches or not raw_outputs:
        origin_labels.append(attribute("percent"))

    is_locked = attribute("locked") in _YES
    status = _status_from_labels(origin_labels, state_labels, target, raw_outputs, is_locked)
    return status._replace(is_edited=status.is_edited or is_edited)


def tmx_status(attributes: dict[str, str], confirmation_levels: Iterable[str]) -> SegmentStatus:
    """Return the status of a TMX unit, which is confirmed unless its author or Trados denies it.

    `attributes` are those of the unit and of its target's <tuv>. `confirmation_levels` are the
    values of the unit's `x-ConfirmationLevel` properties, which Trados exports.
    """
    author = attributes.get("changeid") or attributes.get("creationid", "")
    # By custom, the author of raw output is `MT!` or `Machine Translation`.
    if re.search(r"^mt!|machine.?transl", author, re.IGNORECASE):
        return SegmentStatus(origin=MACHINE, state=UNREVIEWED)
    if UNREVIEWED in map(_state_of_label, confirmation_levels):
        return SegmentStatus(state=UNREVIEWED)
    return SegmentStatus(state=CONFIRMED)


def po_status(is_fuzzy: bool, has_previous_source: bool) -> SegmentStatus:
    """Return the status of a PO entry. A fuzzy entry is an unreviewed draft."""
    if not is_fuzzy:
        return SegmentStatus(state=TRANSLATED)
    # msgmerge records the previous source when it fills an entry from a similar one.
    return SegmentStatus(origin=MEMORY if has_previous_source else MACHINE, state=UNREVIEWED)


def table_statuses(
    header: Sequence[str], column: Callable[[int], list[str]], output_and_post_edit: Sequence[int]
) -> list[SegmentStatus]:
    """Return each row's status from columns such as Status and Origin, or [] if there are none.

    `column` returns the cells at an index of the `header`. `output_and_post_edit` holds the indexes
    of the raw output and its post-edit, and is empty unless the table has both.
    """
    names = [folded(_NOTE_IN_NAME.sub("", name)) for name in header]

    def columns_named(pattern: str) -> dict[int, list[str]]:
        """Return the cells of each column whose name matches, by the column's index."""
        indexes = [index for index, name in enumerate(names) if re.fullmatch(pattern, name)]
        return {index: column(index) for index in indexes}

    state_columns = list(columns_named(_STATE_COLUMN).values())
    flag_columns = {}
    for index, cells in columns_named(_FLAG_COLUMN).items():
        # A column called `Reviewed` may hold the reviewed text, and not a yes or a no.
        if set(map(str.lower, cells)) <= {"", *_YES, *_NO}:
            flag_columns[names[index].removeprefix("is")] = cells
    origin_columns = list(columns_named(_ORIGIN_COLUMN).values())
    for cells in columns_named(_MATCH_RATE_COLUMN).values():
        # A column called `Match` with only zeros and ones says yes or no, and gives no rate.
        if set(cells) - {"", "0", "1"}:
            origin_columns.append(cells)

    label_columns = [*state_columns, *flag_columns.values(), *origin_columns]
    if not label_columns:
        return []
    if output_and_post_edit:
        outputs, targets = map(column, output_and_post_edit)
    else:
        outputs = targets = [""] * len(label_columns[0])

    statuses = []
    for row, (output, target) in enumerate(zip(outputs, targets, strict=True)):
        state_labels = [cells[row] for cells in state_columns]
        # A state such as `Machine translated` also implies an origin.
        origin_labels = [cells[row] for cells in origin_columns] + state_labels
        for flag, cells in flag_columns.items():
            if cells[row]:
                # A flag becomes a label, such as `confirmed` for a yes or `notconfirmed` for a no.
                state_labels.append(f"not{flag}" if cells[row].lower() in _NO else flag)
        raw_outputs = [output] if output else []
        is_locked = "locked" in map(folded, state_labels)
        statuses.append(
            _status_from_labels(origin_labels, state_labels, target, raw_outputs, is_locked)
        )
    return statuses
