"""Which of the rewrites that post-editors made are worth weighing in other segments."""

import numpy as np

from mttune.corrections.examples import Examples
from mttune.corrections.rewriting.places import Places, Triggers, pattern_matches
from mttune.corrections.rewriting.rewrites import Rewrite, Rewrites, Trigger, padded, triggers_made
from mttune.support.arrays import Bools, mixed

# A rewrite is weighed where it was made in some share of its places. That bounds the work for each token, so the share
# grows with the text, between these limits.
_LEAST_SHARES, _TOKENS_FOR_ALL = (0.03, 0.08), 4e6
# One that was made n times needs 1/n of that share, down to this: where it is common, its contexts can be told apart.
_LOWEST_SHARE = 0.003


class TriggerCounts:
    def __init__(self, examples: Examples) -> None:
        numbers: dict[Trigger, int] = {}
        made = [
            (segment, numbers.setdefault(trigger, len(numbers)))
            for segment, trigger in triggers_made(examples.raw.text, examples.edited, examples.lexicon)
        ]
        rewrites: dict[Rewrite, int] = {}
        columns = [(each.offset, rewrites.setdefault(each.rewrite, len(rewrites))) for each in numbers]
        patterns = mixed(*padded([each.pattern for each in numbers]).T)
        order = np.argsort(patterns, kind="stable")
        self.rewrites = Rewrites.of(list(rewrites))
        self.triggers = Triggers(patterns, *np.array(columns, np.int64).reshape(-1, 2).T).at(order)
        self._makers, triggers = np.array(made, np.int64).reshape(-1, 2).T
        self._made = np.argsort(order)[triggers]
        distinct, self._pattern_of = np.unique(self.triggers.patterns, return_inverse=True)
        positions, self._met = pattern_matches(examples.raw.text, distinct)
        self._least_share = np.clip(len(examples.raw.text.ids) / _TOKENS_FOR_ALL, *_LEAST_SHARES)
        self._meeters = examples.raw.text.segments[positions]

    def worth_weighing(self, known: Bools) -> Bools:
        """For each trigger, going by the `known` segments alone."""
        size = len(self._pattern_of)
        made = np.bincount(self._made[known[self._makers]], minlength=size)
        met = np.bincount(self._met[known[self._meeters]], minlength=size)[self._pattern_of]
        return np.asarray((made > 0) & (made**2 >= self._least_share * met) & (made >= _LOWEST_SHARE * met))

    def were_made(self, places: Places) -> Bools:
        """Whether the post-editor made that very rewrite in that segment."""
        made = mixed(self._makers, self.triggers.rewrites[self._made])
        return np.isin(mixed(places.segments, places.rewrites), made)
