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


class Memory:
    def __init__(self, history: Sequence[PostEdit] = ()) -> None:
        self._post_edits: dict[tuple[str, str], list[PostEdit]] = {}
        # Of the matches so far, after a hopeful start: how many were post-edited the same way again, and all.
        self._repeated, self._matches = 1.8, 2.0
        for each in history:
            self.add(each, history)

    def add(self, new: PostEdit, history: Sequence[PostEdit]) -> None:
        earlier = self._post_edits.setdefault((_key(new.source), _key(new.output)), [])
        if new.replaces is not None:
            earlier.remove(history[new.replaces])
        if earlier and (latest := _spelling(earlier[-1].post_edit)) != _spelling(new.output):
            self._repeated += latest == _spelling(new.post_edit)
            self._matches += 1
        earlier.append(new)

    def recall(self, segment: PostEdit) -> list[TextChange]:
        """The commonest post-edit (the latest, in a tie), if any. Output that was once accepted as it is stays so.

        Once an editor has overruled what was served, only that and what came after it count.
        """
        source, output, post_edit = segment.source, segment.output, segment.post_edit
        known = self._post_edits.get((_key(source), _key(output)), [])
        since = max((n for n, each in enumerate(known) if each.served not in ("", each.post_edit)), default=0)
        edits = Counter(each.post_edit for each in reversed(known[since:]))
        accepted = [edit for edit in edits if _spelling(edit) == _spelling(output)]
        ranked = (edit for edit, _ in edits.most_common() if keeps_numbers(output, edit))
        fitting = accepted or [edit for edit in ranked if keeps_markup(output, edit, source)]
        if not fitting:
            return []
        edit, made, met = fitting[0], edits[fitting[0]], edits.total()
        chance = 1.0 if accepted else (made - 1 + self._repeated / self._matches) / met
        splices, was_made = () if accepted else splices_between(output, edit), _spelling(post_edit) == _spelling(edit)
        return [TextChange(MEMORY, output, edit, splices, chance=chance, tried=met, made=made, was_made=was_made)]


def _key(text: str) -> str:
    return " ".join(normalised(text).split())


def _spelling(text: str) -> str:
    """Unlike a key, it keeps no-break spaces."""
    return _BREAKING_SPACE.sub(" ", normalised(text)).strip()


def splices_between(old: str, new: str) -> tuple[Splice, ...]:
    """Word by word, so that tags can stay between the changes. Space at either end of `old` stays."""
    margin = len(old) - len(old.lstrip())
    before, after = _PIECES.findall(old.strip()), _PIECES.findall(new.strip())
    offsets = list(accumulate(map(len, before), initial=margin))
    is_long = len(before) * len(after) > 200_000  # text that repeats itself would take cubic time
    steps = SequenceMatcher(None, list(map(normalised, before)), after, autojunk=is_long).get_opcodes()
    return tuple(Splice(offsets[a], offsets[b], "".join(after[c:d])) for step, a, b, c, d in steps if step != "equal")
