"""Exact matches: raw output that was post-edited before, for the same source, gets that post-edit again."""

import re
from collections import Counter
from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import accumulate

from mttune.corpus.text import normalised
from mttune.corrections.prose import keeps_markup, keeps_numbers
from mttune.corrections.records import MEMORY, PostEdit, TextChange
from mttune.support.splices import Splice

_PIECES = re.compile(r"\s+|[^\W\u2e80-\ud7ff]+|.", re.DOTALL)
_BREAKING_SPACE = re.compile(r"[^\S\u00a0\u202f]+")

# Before any match is known, it is as if this many of two had been post-edited the same way again.
_PRIOR_REPEATED = 1.8
_PRIOR_MATCHES = 2.0


class Memory:
    def __init__(self, history: Sequence[PostEdit] = ()) -> None:
        self._post_edits: dict[tuple[str, str], list[PostEdit]] = {}  # by source and output
        self._repeated = _PRIOR_REPEATED
        self._matches = _PRIOR_MATCHES
        for post_edit in history:
            self.add(post_edit, history)

    def add(self, new: PostEdit, history: Sequence[PostEdit]) -> None:
        """Remember a post-edit, in place of any in `history` that it revises."""
        earlier = self._post_edits.setdefault((_key(new.source), _key(new.output)), [])
        if new.replaces is not None:
            earlier.remove(history[new.replaces])
        if earlier and (latest := _spelling(earlier[-1].post_edit)) != _spelling(new.output):
            self._repeated += latest == _spelling(new.post_edit)
            self._matches += 1
        earlier.append(new)

    def recall(self, segment: PostEdit) -> list[TextChange]:
        """Return the segment's commonest post-edit (the latest, in a tie), if it has any.

        A post-edit that was learned without a source holds for any source that has none of its own.
        Output that was once accepted as it is stays so.
        """
        output = segment.output
        source = segment.source
        output_key = _key(output)
        known = self._post_edits.get((_key(source), output_key))
        if not known:
            source = ""
            known = self._post_edits.get((source, output_key))
        if not known:
            return []

        counts = Counter(edit.post_edit for edit in reversed(_since_overruled(known)))
        accepted = [text for text in counts if _spelling(text) == _spelling(output)]
        if accepted:
            text = accepted[0]
            splices: tuple[Splice, ...] = ()
            probability = 1.0
        else:
            ranked = (text for text, _ in counts.most_common())
            fitting = [
                text
                for text in ranked
                if keeps_numbers(output, text) and keeps_markup(output, text, source)
            ]
            if not fitting:
                return []
            text = fitting[0]
            splices = splices_between(output, text)
            # One of its uses counts only as far as matches have been repeated in general.
            probability = (counts[text] - 1 + self._repeated / self._matches) / counts.total()

        was_made = _spelling(segment.post_edit) == _spelling(text)
        match = TextChange(
            MEMORY,
            output,
            text,
            splices,
            chance=probability,
            tried=counts.total(),
            made=counts[text],
            was_made=was_made,
        )
        return [match]


def _since_overruled(known: list[PostEdit]) -> list[PostEdit]:
    """Return the post-edits from the last one that overruled what was served, or else all."""
    overruling = (
        index for index, edit in enumerate(known) if edit.served not in ("", edit.post_edit)
    )
    return known[max(overruling, default=0) :]


def _key(text: str) -> str:
    return " ".join(normalised(text).split())


def _spelling(text: str) -> str:
    """Unlike a key, it keeps no-break spaces."""
    return _BREAKING_SPACE.sub(" ", normalised(text)).strip()


def splices_between(old: str, new: str) -> tuple[Splice, ...]:
    """Word by word, so that tags can stay between the changes. Space at either end of `old` stays."""
    margin = len(old) - len(old.lstrip())
    before = _PIECES.findall(old.strip())
    after = _PIECES.findall(new.strip())
    offsets = list(accumulate(map(len, before), initial=margin))
    is_long = len(before) * len(after) > 200_000  # text that repeats itself would take cubic time
    steps = SequenceMatcher(
        None, list(map(normalised, before)), after, autojunk=is_long
    ).get_opcodes()
    return tuple(
        Splice(offsets[a], offsets[b], "".join(after[c:d]))
        for step, a, b, c, d in steps
        if step != "equal"
    )
