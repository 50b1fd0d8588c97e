"""Exact matches: a source that was post-edited before gets that post-edit again."""

import re
from collections import Counter
from difflib import SequenceMatcher
from itertools import accumulate

from mttune.corpus.text import normalised
from mttune.corrections.examples import Examples
from mttune.corrections.safety import untouchables
from mttune.support.arrays import Bools
from mttune.support.splices import Splice

_PIECES = re.compile(r"\s+|[^\W\u2e80-\ud7ff]+|.", re.DOTALL)


class Memory:
    """Without sources, it is the raw output that must match."""

    def __init__(self, examples: Examples) -> None:
        self._edits = examples.edited.texts
        self._rows: dict[str, list[int]] = {}
        for row, key in enumerate(examples.sources or examples.outputs):
            self._rows.setdefault(_key(key), []).append(row)

    def recall(
        self, output: str, source: str, known: Bools | None = None, without: int = -1
    ) -> tuple[str, int, int] | None:
        """The commonest post-edit (the latest, in a tie), how often it was made, and how often the segment was met."""
        rows = self._rows.get(_key(source or output), ()) if output.strip() else ()
        edits = Counter(self._edits[row] for row in reversed(rows) if row != without and (known is None or known[row]))
        own = _key(output)
        if accepted := [edit for edit in edits if _key(edit) == own]:
            return output, edits[accepted[0]], edits.total()
        for edit, count in edits.most_common():
            if untouchables(edit) == untouchables(output):
                return edit, count, edits.total()
        return None


def _key(text: str) -> str:
    return " ".join(normalised(text).split())


def splices_between(old: str, new: str) -> tuple[Splice, ...]:
    """Word by word, so that tags can stay between the changes. Space at either end of `old` stays."""
    margin = len(old) - len(old.lstrip())
    before, after = _PIECES.findall(old.strip()), _PIECES.findall(new.strip())
    offsets = list(accumulate(map(len, before), initial=margin))
    steps = SequenceMatcher(None, list(map(normalised, before)), after, autojunk=False).get_opcodes()
    return tuple(Splice(offsets[a], offsets[b], "".join(after[c:d])) for step, a, b, c, d in steps if step != "equal")
