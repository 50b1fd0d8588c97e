"""What an editor did with each correction that was served, and what they had to change themselves.

A logged post-edit has three texts: the engine's raw `output`, the corrected text that was `served`,
and the editor's `post_edit`. The status page counts the differences between them. A "splice" is one
edit of a text: it replaces the characters `first:stop` with `new`.
"""

from typing import Literal, NamedTuple

from mttune.corrections.memory import splices_between
from mttune.corrections.records import PostEdit
from mttune.support.splices import Splice


class ChangeOutcome(NamedTuple):
    """A change of the words `old` to `new`. One is empty for an insertion or a deletion.

    The two are equal for words that were moved.
    """

    old: str
    new: str
    # "kept" or "undone" for a change that the server made; "typed" for one that the editor made.
    outcome: Literal["kept", "undone", "typed"]


def change_outcomes(post_edit: PostEdit) -> list[ChangeOutcome]:
    """Return the server's changes to the raw output, and then the editor's own changes.

    A change by the server counts as undone if the editor changed any of its words again. An edit of
    that kind is not listed among the editor's own.
    """
    served = post_edit.served or post_edit.output  # `served` is empty if it was not recorded
    editor_splices = _merged_splices(served, post_edit.post_edit)

    changes = []
    undoing_splices = []
    shift = 0  # how far the server's changes so far have moved the rest of the text
    for splice in _merged_splices(post_edit.output, served):
        # Where the change's new text stands in the served text.
        start = splice.first + shift
        end = start + len(splice.new)
        shift += len(splice.new) - (splice.stop - splice.first)

        overlapping = [edit for edit in editor_splices if _touches_span(edit, start, end)]
        undoing_splices += overlapping
        old = post_edit.output[splice.first : splice.stop].strip()
        changes.append(ChangeOutcome(old, splice.new.strip(), "undone" if overlapping else "kept"))

    for splice in editor_splices:
        if splice not in undoing_splices:
            old = served[splice.first : splice.stop].strip()
            changes.append(ChangeOutcome(old, splice.new.strip(), "typed"))

    changes_of_words = [change for change in changes if change.old or change.new]
    return _combine_moves(changes_of_words)


def _touches_span(splice: Splice, start: int, end: int) -> bool:
    """Return whether a splice overlaps the characters from `start` up to `end`.

    An empty span, which a deletion leaves, is also touched by a splice that starts at it.
    """
    overlaps = splice.first < end and start < splice.stop
    return overlaps or splice.first == start == end


def _combine_moves(changes: list[ChangeOutcome]) -> list[ChangeOutcome]:
    """Turn a deletion and an insertion of the same words into one move.

    The move takes the deletion's position in the list and its outcome, and has `new` equal to
    `old`.
    """
    deleted = {change.old for change in changes if not change.new}
    inserted = {change.new for change in changes if not change.old}
    moved = deleted & inserted

    combined = []
    for change in changes:
        if not change.old and change.new in moved:
            continue
        if not change.new and change.old in moved:
            change = change._replace(new=change.old)
        combined.append(change)
    return combined


def _merged_splices(old: str, new: str) -> list[Splice]:
    """Return the word-level edits that turn `old` into `new`, with neighbouring ones merged.

    Edits are neighbours if only white space lies between them.
    """
    if old == new:
        return []
    merged: list[Splice] = []
    for splice in splices_between(old, new):
        if merged:
            previous = merged[-1]
            gap = old[previous.stop : splice.first]
            if not gap.strip():
                merged[-1] = Splice(previous.first, splice.stop, previous.new + gap + splice.new)
                continue
        merged.append(splice)
    return merged
