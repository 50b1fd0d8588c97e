"""The status page's figures: how much editing was saved, and what editors recently changed.

They are worked out from the run's log of post-edits, which only grows, so each is counted once. A
logged post-edit has the engine's raw `output`, the corrected text that was `served` (empty if it
was not served here), and the editor's `post_edit`. Its number is its position in the log. If it
revises an earlier post-edit, `replaces` is that one's number.

A "live run" is the server's open folder of post-edits and learned corrections. A change's "outcome"
is "kept" or "undone" if the server made it, and "typed" if the editor did. A "forbidden" change is
one that the user has told the server never to make.
"""

import threading
from collections import Counter, defaultdict
from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from typing import Any

from mttune.corpus.languages import language_code
from mttune.corpus.testset import Corpus
from mttune.corrections.constraints import Constraint
from mttune.corrections.records import PostEdit
from mttune.metrics.edit_cost import EditCost
from mttune.pipeline.live import LiveRun
from mttune.server.change_outcomes import ChangeOutcome, change_outcomes

_POST_EDITS_PER_BATCH = 500  # how many are measured in one call of the metric
_RECENT_POST_EDITS = 500  # the changes that the status lists come from this many of the latest
_CHANGES_LISTED = 20
_LONGEST_LISTED_CHANGE = 40  # characters, on either side of the change
_KEYSTROKES_COLUMN = 0  # of edit cost's statistics


class ServingStats:
    """Running totals over a live run's post-edits, and an index of them by source.

    Threads may share it. The `lang` that its methods take is the target language, for tokenising.
    """

    def __init__(self, live: LiveRun) -> None:
        self._live = live  # its `history` is the log

        # The index has a lock of its own, so that requests do not wait for the totals.
        self._index_lock = threading.Lock()
        self._indexed_count = 0
        self._by_source: dict[str, list[PostEdit]] = {}

        self._totals_lock = threading.RLock()
        self._totalled_count = 0  # how much of the log the totals cover
        self._post_edit_count = 0  # not counting those that were since revised
        self._recent_changes: dict[int, list[ChangeOutcome]] = {}  # by the post-edit's number
        # The sums of what `_counts_for` returns, by the date of each week's Monday.
        self._weekly_counts: dict[str, Counter[str]] = defaultdict(Counter)

    def latest_post_edit_of(self, segment: PostEdit) -> PostEdit | None:
        """Return the latest logged post-edit of the same source in the same document, if any."""
        for post_edit in reversed(self._post_edits_with_same_source(segment)):
            if post_edit.doc == segment.doc:
                return post_edit
        return None

    def update(self, lang: str) -> None:
        """Add the post-edits that were logged since the last call to the totals."""
        with self._totals_lock:
            log = self._live.history
            while self._totalled_count < len(log):
                first = self._totalled_count
                batch = log[first : first + _POST_EDITS_PER_BATCH]
                self._add_to_totals(batch, lang, weight=1)
                revised = [log[edit.replaces] for edit in batch if edit.replaces is not None]
                self._add_to_totals(revised, lang, weight=-1)
                for number, post_edit in enumerate(batch, first):
                    self._update_recent_changes(number, post_edit, log_length=len(log))
                self._totalled_count += len(batch)

    def summary(self, lang: str) -> dict[str, Any]:
        """Bring the totals up to date, and return them under the JSON keys of /v1/status."""
        with self._totals_lock:
            self.update(lang)
            post_edit_count = self._post_edit_count
            overall = _summarise_counts(sum(self._weekly_counts.values(), Counter()))
            weeks = [
                {"week": monday, **_summarise_counts(counts)}
                for monday, counts in sorted(self._weekly_counts.items())
                if any(count > 0 for count in counts.values())
            ]
            recent_changes: Counter[ChangeOutcome] = Counter()
            for changes in reversed(self._recent_changes.values()):
                recent_changes.update(changes)

        forbidden = self._live.stages.corrections.constraints.forbidden
        return {
            "post_edits": post_edit_count,
            **overall,
            "weeks": weeks,
            "learned": _changes_to_list(recent_changes, forbidden),
            "forbidden": [{"old": rewrite.old, "new": rewrite.new} for rewrite in forbidden],
        }

    def _post_edits_with_same_source(self, segment: PostEdit) -> list[PostEdit]:
        """Return the logged post-edits of a segment's source, the oldest first.

        The index is brought up to date first. A segment without a source is known by its raw
        output.
        """
        with self._index_lock:
            for post_edit in self._live.history[self._indexed_count :]:
                key = post_edit.source or post_edit.output
                self._by_source.setdefault(key, []).append(post_edit)
                self._indexed_count += 1
        return self._by_source.get(segment.source or segment.output, [])

    def _update_recent_changes(self, number: int, post_edit: PostEdit, log_length: int) -> None:
        """Keep a post-edit's changes if it is recent, and drop revised and older ones.

        `number` is its position in the log, which has `log_length` post-edits in all.
        """
        if number >= log_length - _RECENT_POST_EDITS:
            self._recent_changes[number] = change_outcomes(post_edit)
        if post_edit.replaces is not None:
            self._recent_changes.pop(post_edit.replaces, None)
        self._recent_changes.pop(number - _RECENT_POST_EDITS, None)

    def _add_to_totals(self, post_edits: list[PostEdit], lang: str, weight: int) -> None:
        """Add post-edits to the totals (`weight` 1), or take revised ones out again (`weight` -1).

        Only those that were served here count towards the weekly figures.
        """
        self._post_edit_count += weight * len(post_edits)
        served_edits = [post_edit for post_edit in post_edits if post_edit.served]
        if not served_edits:
            return

        corpus = Corpus([(edit.post_edit,) for edit in served_edits], lang=language_code(lang))
        metric = EditCost().prepare(corpus)
        raw_texts = [edit.output for edit in served_edits]
        served_texts = [edit.served for edit in served_edits]
        raw_costs = metric.measure(corpus, raw_texts)[:, _KEYSTROKES_COLUMN]
        served_costs = metric.measure(corpus, served_texts)[:, _KEYSTROKES_COLUMN]

        for edit, raw_cost, served_cost in zip(served_edits, raw_costs, served_costs, strict=True):
            counts = self._counts_for(edit, int(raw_cost), int(served_cost))
            weekly_counts = self._weekly_counts[_monday_of(edit)]
            for name, count in counts.items():
                weekly_counts[name] += weight * count

    def _counts_for(self, post_edit: PostEdit, raw_cost: int, served_cost: int) -> Counter[str]:
        """Return what one served post-edit adds to its week's counts.

        The costs are the keystrokes that turn the raw output and the served text into the
        post-edit. They are counted under "new before" and "new after", with 1 under "new". If the
        source was post-edited before, "repeats" takes the place of "new". Changes are counted by
        outcome.
        """
        counts: Counter[str] = Counter()
        if post_edit.served != post_edit.output:
            counts.update(change.outcome for change in change_outcomes(post_edit))

        # The first post-edit of a source is new, and so is its editor's revision of it.
        first = self._post_edits_with_same_source(post_edit)[0]
        is_new = (
            post_edit.output == first.output
            and post_edit.doc == first.doc
            and post_edit.editor == first.editor
        )
        group = "new" if is_new else "repeats"
        counts[group] = 1
        counts[f"{group} before"] = raw_cost
        counts[f"{group} after"] = served_cost
        return counts


def _monday_of(post_edit: PostEdit) -> str:
    """Return the ISO date of the Monday that starts the week of a post-edit, in UTC."""
    day = datetime.fromtimestamp(post_edit.time or 0, UTC).date()
    return str(day - timedelta(days=day.weekday()))


def _summarise_counts(counts: Counter[str]) -> dict[str, Any]:
    """Return the shares of editing saved and the counts that the status gives for some period.

    `counts` is a sum of what `ServingStats._counts_for` returns. "saved" is for sources that were
    new, and "saved_on_repeats" for those that had been post-edited before.
    """
    return {
        "saved": _share_saved(counts["new before"], counts["new after"]),
        "saved_on_repeats": _share_saved(counts["repeats before"], counts["repeats after"]),
        "new": counts["new"],
        "repeats": counts["repeats"],
        "kept": counts["kept"],
        "undone": counts["undone"],
    }


def _share_saved(raw_cost: int, served_cost: int) -> float | None:
    """Return the share of the raw output's keystrokes that was saved, or None if it needed none."""
    return 1 - served_cost / raw_cost if raw_cost else None


def _changes_to_list(
    recent_changes: Counter[ChangeOutcome], forbidden: Collection[Constraint]
) -> list[dict[str, Any]]:
    """Return the status page's rows: each change, with how often it was typed, kept and undone.

    `recent_changes` has the latest first. That order is kept, except that changes which occurred
    more than once come first. Long changes and forbidden ones are left out.
    """
    recurring = []
    single = []
    for old, new in dict.fromkeys((change.old, change.new) for change in recent_changes):
        if Constraint(old, new) in forbidden or max(len(old), len(new)) > _LONGEST_LISTED_CHANGE:
            continue
        typed = recent_changes[ChangeOutcome(old, new, "typed")]
        kept = recent_changes[ChangeOutcome(old, new, "kept")]
        undone = recent_changes[ChangeOutcome(old, new, "undone")]
        row = {"old": old, "new": new, "typed": typed, "kept": kept, "undone": undone}
        if typed + kept + undone > 1:
            recurring.append(row)
        else:
            single.append(row)
    return (recurring + single)[:_CHANGES_LISTED]
