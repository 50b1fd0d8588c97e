"""How what was served has fared, and what editors have lately changed. It follows the log, beside the requests."""

import threading
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from typing import Any

from mttune.corpus.languages import language_code
from mttune.corpus.testset import Corpus
from mttune.corrections.constraints import Constraint
from mttune.corrections.memory import splices_between
from mttune.corrections.records import PostEdit
from mttune.metrics.edit_cost import EditCost
from mttune.pipeline.live import LiveRun
from mttune.support.splices import Splice

_RECENT, _LISTED, _LONGEST_LISTED = 500, 20, 40  # post-edits, rewrites and characters


class Figures:
    def __init__(self, live: LiveRun) -> None:
        self._live, self._indexing, self._measuring = live, threading.Lock(), threading.RLock()
        self._by_source: dict[str, list[PostEdit]] = {}
        self._indexed = self._measured = self._standing = 0
        self._recent: dict[
            int | None, list[tuple[Constraint, str]]
        ] = {}  # by the post-edit's number
        self._weeks: dict[str, Counter[str]] = defaultdict(Counter)  # by the date of the Monday

    def latest(self, segment: PostEdit) -> PostEdit | None:
        """The latest post-edit of the same source in the same document."""
        return next(
            (each for each in reversed(self._alike(segment)) if each.doc == segment.doc), None
        )

    def catch_up(self, lang: str) -> None:
        with self._measuring:
            history = self._live.history
            while news := history[self._measured : self._measured + _RECENT]:
                self._count(news, lang, 1)
                self._count(
                    [history[each.replaces] for each in news if each.replaces is not None], lang, -1
                )
                for number, each in enumerate(news, self._measured):
                    self._recent |= (
                        {number: _fates(each)} if number >= len(history) - _RECENT else {}
                    )
                    for gone in (each.replaces, number - _RECENT):
                        self._recent.pop(gone, None)
                self._measured += len(news)

    def status(self, lang: str) -> dict[str, Any]:
        with self._measuring:
            self.catch_up(lang)
            weeks = [
                {"week": week} | _saving(counts)
                for week, counts in sorted(self._weeks.items())
                if +counts
            ]
            total = {"post_edits": self._standing} | _saving(sum(self._weeks.values(), Counter()))
            fates = Counter(fate for each in reversed(self._recent.values()) for fate in each)
        forbidden = self._live.stages.corrections.constraints.forbidden
        learned: list[dict[str, Any]] = [
            {"old": each.old, "new": each.new}
            | {fate: fates[each, fate] for fate in ("typed", "kept", "undone")}
            for each in dict.fromkeys(rewrite for rewrite, _ in fates)
            if each not in forbidden and max(map(len, each)) <= _LONGEST_LISTED
        ]
        learned.sort(
            key=lambda each: each["typed"] + each["kept"] + each["undone"] < 2
        )  # most never recur
        rewrites = {
            "learned": learned[:_LISTED],
            "forbidden": [{"old": old, "new": new} for old, new, _ in forbidden],
        }
        return total | {"weeks": weeks} | rewrites

    def _alike(self, segment: PostEdit) -> list[PostEdit]:
        with self._indexing:
            for each in self._live.history[self._indexed :]:
                self._by_source.setdefault(each.source or each.output, []).append(each)
                self._indexed += 1
        return self._by_source.get(segment.source or segment.output, [])

    def _count(self, post_edits: list[PostEdit], lang: str, sign: int) -> None:
        self._standing += sign * len(post_edits)
        if not (served := [each for each in post_edits if each.served]):
            return
        corpus = Corpus([(each.post_edit,) for each in served], lang=language_code(lang))
        metric, sides = (
            EditCost().prepare(corpus),
            zip(*((each.output, each.served) for each in served), strict=True),
        )
        for each, before, after in zip(
            served, *(metric.measure(corpus, side)[:, 0] for side in sides), strict=True
        ):
            first, day = self._alike(each)[0], datetime.fromtimestamp(each.time or 0, UTC).date()
            kind = (
                "new"
                if (first.output, first.doc, first.editor) == (each.output, each.doc, each.editor)
                else "repeats"
            )
            counts = Counter(
                fate for _, fate in (_fates(each) if each.served != each.output else ())
            )
            counts.update({kind: 1, f"{kind} before": int(before), f"{kind} after": int(after)})
            self._weeks[str(day - timedelta(day.weekday()))].update(
                {name: sign * n for name, n in counts.items()}
            )


def _saving(counts: Counter[str]) -> dict[str, Any]:
    """The share of the editing that was saved is given apart for sources that were post-edited before."""

    def saved(kind: str) -> float | None:
        return (
            1 - counts[f"{kind} after"] / counts[f"{kind} before"]
            if counts[f"{kind} before"]
            else None
        )

    shares = {"saved": saved("new"), "saved_on_repeats": saved("repeats")}
    return shares | {name: counts[name] for name in ("new", "repeats", "kept", "undone")}


def _fates(each: PostEdit) -> list[tuple[Constraint, str]]:
    """Each change of ours, as kept or undone; and each that the editor typed in what we had left alone."""
    served, shift, fates = each.served or each.output, 0, []
    typed = edits = _differences(served, each.post_edit)
    for first, stop, new in _differences(each.output, served):
        begin, end, shift = (
            first + shift,
            first + shift + len(new),
            shift + len(new) - (stop - first),
        )
        over = [
            one
            for one in edits
            if (one.first < end and begin < one.stop) or one.first == begin == end
        ]
        typed = [one for one in typed if one not in over]
        fates.append(
            (Constraint(each.output[first:stop].strip(), new.strip()), "undone" if over else "kept")
        )
    fates += [
        (Constraint(served[first:stop].strip(), new.strip()), "typed") for first, stop, new in typed
    ]
    # Words that go from one place and come to another have moved, which is written as a change to themselves.
    moved = {each.old for each, _ in fates if not each.new} & {
        each.new for each, _ in fates if not each.old
    }
    fates = [
        (each._replace(new=each.new or each.old * (each.old in moved)), fate)
        for each, fate in fates
    ]
    return [
        (each, fate) for each, fate in fates if any(each) and (each.old or each.new not in moved)
    ]


def _differences(old: str, new: str) -> list[Splice]:
    """Neighbouring words that change are one difference."""
    found: list[Splice] = []
    for each in splices_between(old, new) if old != new else ():
        if found and not (gap := old[found[-1].stop : each.first]).strip():
            each = Splice(found[-1].first, each.stop, found.pop().new + gap + each.new)
        found.append(each)
    return found
