"""Deciding whether an incoming post-edit is new, revises an earlier one, or is known already.

Two post-edits are of the same segment if they have the same *identity*: source, raw output,
document and editor. A *revision* is appended to the log like any other entry, with `replaces` set
to the number of the entry that it supersedes. An entry that nothing replaces is *current*.

Each post-edit is judged against all that came before it, in its own batch or an earlier one. So the
result does not depend on how post-edits are split into calls or files.

An entry's *number* is its index in the log. Its `output` is the raw machine translation, and its
`post_edit` is the edited text. An *anonymous* identity has no document and no editor.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

from mttune.corrections.records import PostEdit


class _Identity(NamedTuple):
    """What a revision has in common with the post-edit that it replaces. "" means not known."""

    source: str
    output: str
    doc: str = ""
    editor: str = ""


# For each identity, its current entries by their number in the log, the oldest first.
# There may be several, since `adapt` keeps every row of its input.
_CurrentEntries: TypeAlias = dict[_Identity, dict[int, PostEdit]]


class Revisions:
    """A log's post-edits, with an index of those that are current."""

    def __init__(self, logged: Iterable[PostEdit] = ()) -> None:
        self.logged: list[PostEdit] = []
        self._current: _CurrentEntries = {}
        self.extend(logged)

    def extend(self, logged: Iterable[PostEdit]) -> None:
        """Add entries that were appended to the log, and update the index."""
        for entry in logged:
            _add_to_index(self._current, len(self.logged), entry)
            self.logged.append(entry)

    def entries_for(self, incoming: Sequence[PostEdit]) -> list[PostEdit | None]:
        """Return the entry that each post-edit would add to the log, or None if it changes nothing.

        A revision's entry has `replaces` set. This object stays as it is until `extend` is called.
        """
        # Work on a copy of just that part of the index which these post-edits can match.
        identities = set()
        for post_edit in incoming:
            identities.add(_identity(post_edit))
            identities.add(_anonymous_identity(post_edit))
            identities.update(_sourceless_identities(post_edit))
        current = {identity: dict(self._current.get(identity, {})) for identity in identities}

        entries = []
        number = len(self.logged)
        for post_edit in incoming:
            entry = _entry_for(post_edit, current)
            entries.append(entry)
            if entry:
                _add_to_index(current, number, entry)
                number += 1
        return entries


@dataclass(frozen=True)
class MergeResult:
    """A run's post-edits after a merge, and counts that add up to the number that came in."""

    post_edits: list[PostEdit]
    new: int  # were of segments that the run did not have
    revised: int  # changed a post-edit that the run had
    superseded: int  # gave way to another incoming post-edit of the same segment
    known: int  # changed nothing


def merge(known: Sequence[PostEdit], incoming: Sequence[PostEdit]) -> MergeResult:
    """Merge the `incoming` post-edits into a run's current ones, `known`.

    New post-edits are appended. A revision takes the position of the post-edit that it replaces.
    """
    up_to_date = without_outdated(incoming)
    entries = [entry for entry in Revisions(known).entries_for(up_to_date) if entry]

    merged = list(known)
    positions = list(range(len(known)))  # in `merged`, of the entry with each number in the log
    for entry in entries:
        if entry.replaces is None:
            positions.append(len(merged))
            merged.append(entry)
        else:
            position = positions[entry.replaces]
            positions.append(position)
            merged[position] = replace(entry, replaces=None)

    new = len(merged) - len(known)
    # `merged` is the longer list, and its further items are the new post-edits.
    revised = sum(now != before for now, before in zip(merged, known, strict=False))
    outdated = len(incoming) - len(up_to_date)
    # Incoming entries whose position a later incoming one has taken.
    overwritten = len(entries) - len(set(positions[len(known) :]))
    superseded = outdated + overwritten
    return MergeResult(
        post_edits=merged,
        new=new,
        revised=revised,
        superseded=superseded,
        known=len(incoming) - new - revised - superseded,
    )


def without_outdated(rows: Iterable[PostEdit]) -> list[PostEdit]:
    """Return a file's post-edits, less any that is dated before an earlier row of the same segment.

    A file is seldom in order of time. The log cannot settle this alone, since a post-edit that
    repeats the current text is not logged, and so neither is its date.
    """
    kept = []
    latest: dict[_Identity, PostEdit] = {}
    for row in rows:
        earlier = latest.get(_identity(row))
        if earlier is None or not _is_older(row, earlier):
            latest[_identity(row)] = row
            kept.append(row)
    return kept


def _entry_for(post_edit: PostEdit, current: _CurrentEntries) -> PostEdit | None:
    """Return the post-edit as the log should hold it, or None if it is known or out of date.

    `current` must have a key for each of its identities: full, anonymous and without a source.
    """
    same_segment = current[_identity(post_edit)]
    if same_segment:
        latest_number, latest = next(reversed(same_segment.items()))
        if _has_same_text(post_edit, same_segment.values()) or _is_older(post_edit, latest):
            return None
        return replace(post_edit, replaces=latest_number)

    # The run may have it from a file without documents and editors. It is then logged again only
    # if it adds a date.
    for number, anonymous in current[_anonymous_identity(post_edit)].items():
        if anonymous.post_edit == post_edit.post_edit:
            adds_date = anonymous.time is None and post_edit.time is not None
            return replace(post_edit, replaces=number) if adds_date else None

    # Or the run may have it from a file without sources. It then applies to this source already.
    for identity in _sourceless_identities(post_edit):
        if _has_same_text(post_edit, current[identity].values()):
            return None
    return replace(post_edit, replaces=None)


def _has_same_text(post_edit: PostEdit, others: Iterable[PostEdit]) -> bool:
    """Return whether any of `others` has the same post-edited text."""
    return any(other.post_edit == post_edit.post_edit for other in others)


def _add_to_index(current: _CurrentEntries, number: int, entry: PostEdit) -> None:
    """Make the entry with this number current, and remove any entry that it replaces."""
    same_segment = current.setdefault(_identity(entry), {})
    if entry.replaces in same_segment:
        del same_segment[entry.replaces]
    elif entry.replaces is not None:
        # It replaces an entry that was logged without its document and editor.
        del current[_anonymous_identity(entry)][entry.replaces]
    same_segment[number] = entry


def _is_older(post_edit: PostEdit, other: PostEdit) -> bool:
    """Return whether both post-edits have a time, and the first's is earlier."""
    return post_edit.time is not None and other.time is not None and post_edit.time < other.time


def _identity(post_edit: PostEdit) -> _Identity:
    """Return the full identity of the post-edit's segment."""
    return _Identity(post_edit.source, post_edit.output, post_edit.doc, post_edit.editor)


def _anonymous_identity(post_edit: PostEdit) -> _Identity:
    """Return the identity that it would have in a file without documents and editors."""
    return _Identity(post_edit.source, post_edit.output)


def _sourceless_identities(post_edit: PostEdit) -> list[_Identity]:
    """Return its identities in a file without sources: with its document and editor, or neither."""
    return [
        _identity(post_edit)._replace(source=""),
        _anonymous_identity(post_edit)._replace(source=""),
    ]
