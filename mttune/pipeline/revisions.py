"""Whether an incoming post-edit is new, revises an earlier one, or is known already.

Each is judged against all that came before it, in its own batch or in an earlier one. So the
result does not depend on how post-edits are cut into calls or files.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

from mttune.corrections.records import PostEdit


class _Identity(NamedTuple):
    """What a revision has in common with the post-edit that it replaces."""

    source: str
    output: str
    doc: str = ""
    editor: str = ""


# For each identity, the post-edits that no later one has replaced, by their number in the log.
# There may be several, since `adapt` keeps every row of its input.
_Current: TypeAlias = dict[_Identity, dict[int, PostEdit]]


class Revisions:
    """A log's post-edits, with an index of those that still stand."""

    def __init__(self, logged: Iterable[PostEdit] = ()) -> None:
        self.logged: list[PostEdit] = []
        self._standing: _Current = {}
        self.extend(logged)

    def extend(self, logged: Iterable[PostEdit]) -> None:
        """Take in post-edits that were appended to the log."""
        for post_edit in logged:
            _enter(self._standing, len(self.logged), post_edit)
            self.logged.append(post_edit)

    def entries_for(self, given: Sequence[PostEdit]) -> list[PostEdit | None]:
        """Return the entry that each post-edit would add to the log, or None if it changes nothing.

        A revision's entry has `replaces` set. The index stays as it is until `extend` is called.
        """
        identities = {_identity(post_edit) for post_edit in given}
        identities |= {_unnamed_identity(post_edit) for post_edit in given}
        identities |= {
            identity for post_edit in given for identity in _sourceless_identities(post_edit)
        }
        standing = {identity: dict(self._standing.get(identity, {})) for identity in identities}

        entries = []
        number = len(self.logged)
        for post_edit in given:
            entry = _entry_for(post_edit, standing)
            entries.append(entry)
            if entry:
                _enter(standing, number, entry)
                number += 1
        return entries


@dataclass(frozen=True)
class Merged:
    """A run's post-edits after more were given, and how many of those met each fate."""

    post_edits: list[PostEdit]
    new: int
    revised: int
    superseded: int  # by another of the same segment among those given
    known: int


def merge(known: Sequence[PostEdit], given: Sequence[PostEdit]) -> Merged:
    """Add post-edits to those that stand. A revision takes the place of the post-edit that it replaces."""
    up_to_date = without_outdated(given)
    entries = [entry for entry in Revisions(known).entries_for(up_to_date) if entry]

    rows = list(known)
    places = list(range(len(known)))  # in `rows`, by number in the log
    for entry in entries:
        if entry.replaces is None:
            places.append(len(rows))
            rows.append(entry)
        else:
            place = places[entry.replaces]
            places.append(place)
            rows[place] = replace(entry, replaces=None)

    new = len(rows) - len(known)
    revised = sum(now != before for now, before in zip(rows, known, strict=False))
    changed_places = set(places[len(known) :])
    superseded = len(given) - len(up_to_date) + len(entries) - len(changed_places)
    return Merged(rows, new, revised, superseded, known=len(given) - new - revised - superseded)


def without_outdated(rows: Iterable[PostEdit]) -> list[PostEdit]:
    """Return a file's post-edits, less any that is dated before an earlier row of the same segment.

    A file is seldom in order of time. The log cannot settle this alone, since a post-edit that
    repeats the standing text is not logged, and so neither is its date.
    """
    kept = []
    latest: dict[_Identity, PostEdit] = {}
    for row in rows:
        earlier = latest.get(_identity(row))
        if earlier is None or not _is_older(row, earlier):
            latest[_identity(row)] = row
            kept.append(row)
    return kept


def _entry_for(post_edit: PostEdit, standing: _Current) -> PostEdit | None:
    """Return the post-edit as the log should hold it, or None if it is known or out of date."""
    if own := standing[_identity(post_edit)]:
        number, latest = next(reversed(own.items()))
        is_known = any(earlier.post_edit == post_edit.post_edit for earlier in own.values())
        if is_known or _is_older(post_edit, latest):
            return None
        return replace(post_edit, replaces=number)

    # The run may have it from a file that named no document or editor. It is then taken again only for its date.
    for number, unnamed in standing[_unnamed_identity(post_edit)].items():
        if unnamed.post_edit == post_edit.post_edit:
            adds_date = unnamed.time is None and post_edit.time is not None
            return replace(post_edit, replaces=number) if adds_date else None

    # Or from one without sources. It then holds for this source already.
    for identity in _sourceless_identities(post_edit):
        if any(earlier.post_edit == post_edit.post_edit for earlier in standing[identity].values()):
            return None
    return replace(post_edit, replaces=None)


def _enter(standing: _Current, number: int, entry: PostEdit) -> None:
    own = standing.setdefault(_identity(entry), {})
    if entry.replaces in own:
        del own[entry.replaces]
    elif entry.replaces is not None:
        del standing[_unnamed_identity(entry)][entry.replaces]
    own[number] = entry


def _is_older(post_edit: PostEdit, other: PostEdit) -> bool:
    return post_edit.time is not None and other.time is not None and post_edit.time < other.time


def _identity(post_edit: PostEdit) -> _Identity:
    return _Identity(post_edit.source, post_edit.output, post_edit.doc, post_edit.editor)


def _sourceless_identities(post_edit: PostEdit) -> list[_Identity]:
    return [
        _identity(post_edit)._replace(source=""),
        _unnamed_identity(post_edit)._replace(source=""),
    ]


def _unnamed_identity(post_edit: PostEdit) -> _Identity:
    return _Identity(post_edit.source, post_edit.output)
