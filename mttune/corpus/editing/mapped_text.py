"""Map the characters of a segment to their positions in its file, and edits along with them.

A segment's text differs from what its file holds: `a & b` may be written `a &amp; <b>b</b>`. A
`MappedText` lists the segment's characters, each with the span of the file's text that encodes it.

A `Splice(first, stop, new)` replaces `text[first:stop]` with `new`. `to_file_splices` converts
splices of a segment into splices of its file. Each must stay within one *run*: a sequence of
characters with no tag or line break between them. So an edit can never damage markup. A *locked*
character is in no run, and cannot be changed.
"""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

from mttune.corpus.formats.table import LINE_BREAK
from mttune.support.splices import Splice, common_prefix_length

LOCKED = -1  # the run of a character that may not be changed


class MappedChar(NamedTuple):
    """One character of a segment, and where its file has it."""

    text: str  # the decoded character, such as `&`
    first: int  # `first:stop` is the span of the file's text that encodes it, such as `&amp;`
    stop: int
    run: int  # any number that is the same for all the characters of a run, or LOCKED
    escape: Callable[[str], str] = str  # encodes new text as the file must have it here
    depth: int = 0  # how many formatting tags are open around it


MappedText: TypeAlias = list[MappedChar]


def locked_char(character: str) -> MappedChar:
    """Return a character that stands for markup, as a space does for `<br>`. It has no span."""
    return MappedChar(character, first=0, stop=0, run=LOCKED)


def text_of(chars: MappedText) -> str:
    """Return the segment's text as a string."""
    return "".join(char.text for char in chars)


def map_verbatim(raw: str, first: int, stop: int) -> MappedText:
    """Return `raw[first:stop]` as one run, for a part of a file that has no escapes or markup."""
    return [MappedChar(raw[index], index, index + 1, 0) for index in range(first, stop)]


def hide_markup(
    chars: MappedText, markup: re.Pattern[str], is_space: Callable[[re.Match[str]], bool]
) -> MappedText:
    """Return the text without the matches of `markup`, and with a new run after each match.

    A match for which `is_space` is true is replaced by a locked space. The pattern is searched for
    in the decoded text, and not in the file's.
    """
    matches = list(markup.finditer(text_of(chars)))
    if not matches:
        return chars  # the usual case, in which rebuilding the characters would only waste time
    visible: MappedText = []
    position = 0
    for match in matches:
        visible += _renumber_runs(chars[position : match.start()])
        if is_space(match):
            visible.append(locked_char(" "))
        position = match.end()
    return visible + _renumber_runs(chars[position:])


def _renumber_runs(chars: MappedText) -> MappedText:
    """Return the characters with each run numbered by the file position of its first character.

    The two parts of a run that was cut thus get different numbers. Locked characters stay locked.
    """
    renumbered: MappedText = []
    old_run = None
    new_run = 0
    for char in chars:
        if char.run != old_run:
            old_run = char.run
            new_run = char.first
        renumbered.append(char if char.run == LOCKED else char._replace(run=new_run))
    return renumbered


def lock_line_breaks(chars: MappedText) -> MappedText:
    """Replace each line break with a locked space, and strip both ends.

    The white space around a line break goes with it. The result equals the text that a table's cell
    has when the file is read.
    """
    joined = hide_markup(chars, LINE_BREAK, is_space=lambda _: True)
    text = text_of(joined)
    first = len(text) - len(text.lstrip())
    stop = len(text.rstrip())
    return joined[first:stop]


def to_file_splices(chars: MappedText, splices: Iterable[Splice]) -> list[Splice] | None:
    """Convert splices of a segment's text into splices of its file's text.

    Return None if one of them would cross a tag or a line break, or change a locked character, or
    if they would come in a different order in the file.
    """
    text = text_of(chars)
    file_splices = []
    for splice in sorted(splices):
        file_splice = _to_file_splice(chars, splice)
        if file_splice is None:
            # The part that really changes may still lie within one run.
            file_splice = _to_file_splice(chars, _trim_unchanged(text, splice))
        if file_splice is None:
            return None
        file_splices.append(file_splice)
    return file_splices if file_splices == sorted(file_splices) else None


def _trim_unchanged(text: str, splice: Splice) -> Splice:
    """Return an equivalent splice of `text`, without the prefix and suffix that it leaves as is."""
    old = text[splice.first : splice.stop]
    new = splice.new
    prefix_length = common_prefix_length(old, new)
    suffix_length = common_prefix_length(old[prefix_length:][::-1], new[prefix_length:][::-1])
    return Splice(
        first=splice.first + prefix_length,
        stop=splice.stop - suffix_length,
        new=new[prefix_length : len(new) - suffix_length],
    )


def _to_file_splice(chars: MappedText, splice: Splice) -> Splice | None:
    """Convert one splice, or return None unless the text it replaces is in one unlocked run."""
    if splice.first >= splice.stop:  # it replaces nothing
        return _to_file_insertion(chars, splice.first, splice.new)
    first_char = chars[splice.first]
    replaced = chars[splice.first : splice.stop]
    if first_char.run == LOCKED or any(char.run != first_char.run for char in replaced):
        return None
    last_char = chars[splice.stop - 1]
    return Splice(first_char.first, last_char.stop, first_char.escape(splice.new))


def _to_file_insertion(chars: MappedText, index: int, new: str) -> Splice | None:
    """Return the file splice that inserts `new` before `chars[index]`.

    The text can go just after the previous character or just before the next, and there may be tags
    between those positions. It joins the less deeply formatted neighbour, or the previous one in a
    tie. Return None if neither is there and unlocked.
    """
    # Each neighbour, with the position in the file at which the text would be inserted.
    neighbours = [(char, char.stop) for char in chars[max(index - 1, 0) : index]]
    neighbours += [(char, char.first) for char in chars[index : index + 1]]
    unlocked = [(char, position) for char, position in neighbours if char.run != LOCKED]
    if not unlocked:
        return None
    char, position = min(unlocked, key=lambda neighbour: neighbour[0].depth)
    return Splice(position, position, char.escape(new))
