"""A translation memory of exact matches.

Raw output that was post-edited before, for the same source, gets that post-edit again. A
post-edit's `served` text is what mttune showed to the post-editor, if that is known. A post-edit's
`replaces` is the index in the history of an earlier one that it revises, or None. A *splice*
replaces the characters `first:stop` of a text by a new string.
"""

import re
from collections import Counter
from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import accumulate

from mttune.corpus.text import normalised
from mttune.corrections.prose import keeps_markup, keeps_numbers
from mttune.corrections.records import MEMORY, PostEdit, TextChange
from mttune.support.splices import Splice

# The units of a diff: a run of spaces, a word that is not Chinese, Japanese or Korean, or any one
# other character.
_DIFF_UNIT = re.compile(r"\s+|[^\W\u2e80-\ud7ff]+|.", re.DOTALL)
_LARGEST_EXACT_DIFF = 200_000  # the product of the two texts' numbers of units
_BREAKING_SPACE = re.compile(r"[^\S\u00a0\u202f]+")

# The prior for how often an exact match is post-edited the same way again: 1.8 times out of 2.
_PRIOR_SAME_POST_EDITS = 1.8
_PRIOR_MATCHES = 2.0


class Memory:
    """The post-edits of each pair of source and raw output, and how reliable such matches are."""

    def __init__(self, history: Sequence[PostEdit] = ()) -> None:
        """Start from the post-edits that have been learned so far, in order."""
        # By the lookup keys of the source and the output, oldest first.
        self._post_edits: dict[tuple[str, str], list[PostEdit]] = {}
        # How often output that had been edited came again, and how often it got the same post-edit.
        self._match_count = _PRIOR_MATCHES
        self._same_post_edit_count = _PRIOR_SAME_POST_EDITS
        for post_edit in history:
            self.add(post_edit, history)

    def add(self, new: PostEdit, history: Sequence[PostEdit]) -> None:
        """Remember a post-edit. If it revises one in `history`, forget that one.

        `history` has the post-edits before `new`, in order, and may go on beyond it. A revision
        must have the same source and raw output as the post-edit that it revises.
        """
        key = (_lookup_key(new.source), _lookup_key(new.output))
        earlier = self._post_edits.setdefault(key, [])
        if new.replaces is not None:
            earlier.remove(history[new.replaces])
        # If the last post-edit changed this output, count whether reusing it would have been right.
        if earlier:
            previous_text = _comparable(earlier[-1].post_edit)
            if previous_text != _comparable(new.output):
                self._match_count += 1
                if previous_text == _comparable(new.post_edit):
                    self._same_post_edit_count += 1
        earlier.append(new)

    def recall(self, segment: PostEdit) -> list[TextChange]:
        """Return a list of the one change that gives the segment its earlier post-edit, or [].

        The commonest post-edit is chosen, or the latest in a tie, if it keeps the output's numbers
        and markup. But output that was once accepted unchanged gets a change with no splices.
        Post-edits from before the last rejection of served text do not count. The segment's own
        `post_edit` only sets the change's `was_made`, for scoring a replay.
        """
        output = segment.output
        matches, matched_source = self._find_matches(segment)
        if not matches:
            return []

        # Count the latest first, since `most_common` breaks ties by order.
        counts = Counter(edit.post_edit for edit in reversed(_since_last_rejection(matches)))
        unchanged_texts = [text for text in counts if _comparable(text) == _comparable(output)]
        if unchanged_texts:
            chosen = unchanged_texts[0]
            splices: tuple[Splice, ...] = ()
            probability = 1.0
        else:
            safe_texts = [
                text
                for text, _ in counts.most_common()
                if keeps_numbers(output, text) and keeps_markup(output, text, matched_source)
            ]
            if not safe_texts:
                return []
            chosen = safe_texts[0]
            splices = splices_between(output, chosen)
            # Its first use counts only as far as exact matches have been reliable in general.
            reliability = self._same_post_edit_count / self._match_count
            probability = (counts[chosen] - 1 + reliability) / counts.total()

        change = TextChange(
            kind=MEMORY,
            old=output,
            new=chosen,
            splices=splices,
            probability=probability,
            opportunities=counts.total(),  # how many earlier post-edits were counted
            times_made=counts[chosen],
            was_made=_comparable(segment.post_edit) == _comparable(chosen),
        )
        return [change]

    def _find_matches(self, segment: PostEdit) -> tuple[list[PostEdit], str]:
        """Return the earlier post-edits of the segment's output, and the source that they share.

        If there are none for the segment's own source, those that had no source are used. The
        source that is returned is then "". The list is oldest first, and may be empty.
        """
        output_key = _lookup_key(segment.output)
        matches = self._post_edits.get((_lookup_key(segment.source), output_key))
        if matches:
            return matches, segment.source
        return self._post_edits.get(("", output_key), []), ""


def _since_last_rejection(post_edits: list[PostEdit]) -> list[PostEdit]:
    """Return the post-edits from the last one that changed what was served; or all, if none did.

    `post_edits` are those of one segment, oldest first. A post-editor who changed the served text
    has rejected it, so the post-edits before that one are out of date.
    """
    first = 0
    for index, edit in enumerate(post_edits):
        if edit.served and edit.served != edit.post_edit:
            first = index
    return post_edits[first:]


def _lookup_key(text: str) -> str:
    """Return text in NFC, with all white space collapsed to single plain spaces.

    Sources and outputs are looked up in this form, so that spacing does not prevent a match.
    """
    return " ".join(normalised(text).split())


def _comparable(text: str) -> str:
    """Return text in NFC, with white space collapsed. Unlike a key, it keeps no-break spaces.

    Post-edits are compared in this form, so adding a no-break space counts as an edit. A key is
    what `_lookup_key` returns.
    """
    return _BREAKING_SPACE.sub(" ", normalised(text)).strip()


def splices_between(old: str, new: str) -> tuple[Splice, ...]:
    """Return the replacements of character ranges that turn `old` into `new`.

    They are found word by word, so that a file's tags can stay between them. White space at either
    end of `old` is kept.
    """
    leading_space = len(old) - len(old.lstrip())
    old_units = _DIFF_UNIT.findall(old.strip())
    new_units = _DIFF_UNIT.findall(new.strip())
    offsets = list(accumulate(map(len, old_units), initial=leading_space))

    # Without difflib's heuristic, long text that repeats itself would take cubic time.
    is_long = len(old_units) * len(new_units) > _LARGEST_EXACT_DIFF
    # `normalised` gives NFC. The old units are only compared in that form, so the offsets hold.
    matcher = SequenceMatcher(None, list(map(normalised, old_units)), new_units, autojunk=is_long)
    splices = []
    for operation, old_first, old_stop, new_first, new_stop in matcher.get_opcodes():
        if operation != "equal":
            replacement = "".join(new_units[new_first:new_stop])
            splices.append(Splice(offsets[old_first], offsets[old_stop], replacement))
    return tuple(splices)
