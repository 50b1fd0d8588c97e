"""The post-edits with every rewrite tried in them, from which any subset's knowledge is quickly drawn."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from mttune.corpus.testset import Corpus
from mttune.corrections.examples import Batch, Examples
from mttune.corrections.features.fluency import Fluency
from mttune.corrections.features.knowledge import Knowledge
from mttune.corrections.features.track_record import Outcomes, context_keys, kinds_of
from mttune.corrections.features.translation_table import Links
from mttune.corrections.rewriting.places import Places, find_places
from mttune.corrections.training.gains import gains_at
from mttune.corrections.training.trigger_counts import TriggerCounts
from mttune.metrics.base import Metric
from mttune.support.arrays import Bools, Floats, Ints

# A rewrite can gain without being what the post-editor did: a missing comma helps almost wherever it is put. Such
# gains do not add up, so they count for only this much.
_CREDIT_FOR_LUCK = 0.1


class Lessons:
    def __init__(self, examples: Examples, metric: Metric, corpus: Corpus, subsets: Iterable[Bools]) -> None:
        """`subsets` are all the sets of segments whose knowledge will be asked for."""
        self.examples, self._counts = examples, TriggerCounts(examples)
        self.rewrites = self._counts.rewrites
        self._kinds = kinds_of(self.rewrites, examples.lexicon)
        self._tried = np.logical_or.reduce([self._counts.worth_weighing(known) for known in subsets])
        self.places = find_places(examples.raw.text, self._counts.triggers.at(self._tried), self.rewrites)
        self.gains = gains_at(self.places, self.rewrites, examples, metric, corpus)
        keys = context_keys(self.places, examples.raw, self.rewrites, self._kinds, examples.lexicon)
        self.made = self._counts.were_made(self.places)
        self._outcomes = Outcomes(keys, self.gains, self.made)
        self._links = Links(examples.raw.sources.words(), examples.edited.words())

    def knowledge(self, known: Bools) -> Knowledge:
        """What these segments teach, with nothing taken from the others."""
        examples = self.examples
        segments = np.flatnonzero(known)
        wanted = self._counts.worth_weighing(known) & self._tried
        raw, edited = (text.words(segments) for text in (examples.raw.text, examples.edited))
        with ThreadPoolExecutor(1) as worker:
            translations = worker.submit(self._links.table, segments)
            fluency = Fluency.of(raw, edited, examples.lexicon, examples.known_tokens)
        record = self._outcomes.record(known[self.places.segments] & self._fired(wanted))
        return Knowledge(
            self.rewrites, self._kinds, self._counts.triggers.at(wanted), record, fluency, translations.result()
        )

    def labelled(self, known: Bools, segments: Ints, batch: Batch) -> tuple[Places, Floats]:
        """The places that the `known` segments suggest in a batch of others, and their labels."""
        rows = np.flatnonzero(np.isin(self.places.segments, segments) & self._fired(self._counts.worth_weighing(known)))
        gains = self.gains[rows]
        labels = np.where(self.made[rows] | (gains < 0), gains, _CREDIT_FOR_LUCK * gains)
        return self.places.at(rows).within(self.examples.raw.text, segments, batch.text), labels

    def _fired(self, triggers: Bools) -> Bools:
        return np.asarray(triggers[self._tried][self.places.triggers].any(axis=1))
