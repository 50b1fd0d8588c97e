"""Post-editing cost (Su, Wu and Chang 1992): the keystrokes that turn output into its post-edit.

The paper's distance between the raw output and the post-edit is, with the default weights,

    D = 5 · insertions + 1 · deletions + 5 · replacements + 6 · swaps

A "unit" is a word or, with `tokenize=char`, a character. The paper divides D by the raw output's
units, which a tuner could game by padding. So the score divides it by the reference's.

The evidence is only the tokenised text, since the cheapest path depends on the weights. The
statistics are for the reference that costs least, and their columns are:

- the cost, which is D plus any cost of letters;
- the reference's units, which are the divisor of the score;
- the raw output's units;
- 1, which sums to the number of sentences;
- the insertions, deletions, replacements and swaps.

`evidence` analyses the text once, where `hypotheses[i]` translates segment `segments[i]`. Only
`structural` parameters affect it. `statistics` turns it into a row of numbers for each hypothesis,
and `totals` are those rows summed over segments. Any leading axes hold separate sums, such as one
for each system.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from mttune.corpus.loading import load_test_set
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus
from mttune.corpus.tokens import Tokens, Vocabulary, code_points, tokenize
from mttune.errors import InputError
from mttune.metrics.edit_path import (
    COUNT_COLUMNS,
    DELETE,
    ERASED_LETTERS,
    INSERT,
    KEEP,
    REPLACE,
    TYPED_LETTERS,
    cheapest_path,
    count_edits,
)
from mttune.metrics.specs import MetricSpec, load_metric
from mttune.metrics.tokenised import Pairs, TokenisedTexts, TokenMetric
from mttune.params import param
from mttune.support.arrays import Floats, Ints, row_argmax, starts_of
from mttune.support.jit import run_rows

# The columns of the statistics. Those of `EDIT_COUNT_NAMES` come last.
COST = 0
REFERENCE_UNITS = 1
RAW_UNITS = 2
EDIT_COUNT_NAMES = ("insertions", "deletions", "replacements", "swaps")

_LETTERS_IN_A_WORD = 5  # for `word_by_letter`
_WORDS_FOR_HOURS = 10_000  # hours of editing are given for this many words
_SECONDS_IN_AN_HOUR = 3600
_OPERATION_NAMES = {KEEP: "keep", REPLACE: "replace", DELETE: "delete", INSERT: "insert"}


class Edit(NamedTuple):
    """One step of an edit script. A swap is two steps: "swap-out" and "swap-in"."""

    operation: str  # keep, replace, delete, insert, swap-out or swap-in
    raw: str  # the output's unit; empty where the step adds a unit
    edited: str  # the post-edit's unit; empty where the step removes one


@dataclass(frozen=True)
class EditCostEvidence:
    """The tokenised hypotheses and references, and the words that their ids stand for."""

    texts: TokenisedTexts
    vocabulary: Vocabulary

    @cached_property
    def spellings(self) -> Tokens:
        """The letters of each word of the vocabulary, as code points."""
        return code_points(self.vocabulary.words)


@dataclass(frozen=True)
class EditCost(TokenMetric):
    """Keystrokes to turn the output into the reference, for each reference word."""

    name = "edit-cost"
    quantity = "editing"
    auto_tokenizers: ClassVar[dict[str | None, str]] = {None: "words", "zh": "char", "ja": "char"}

    # The paper's four weights. Their ranges start above 0, so that a fit cannot make an edit free.
    insertion: float = param(
        5.0, "cost of inserting a unit (a word or a character)", low=0, search=(1, 10)
    )
    deletion: float = param(1.0, "cost of deleting a unit", low=0, search=(0.2, 10))
    replacement: float = param(5.0, "cost of replacing a unit", low=0, search=(1, 10))
    swap: float = param(6.0, "cost of moving a unit", low=0, search=(1, 12))
    # The rest are not in the paper, and are off by default.
    typed_letter: float = param(
        0.0, "further cost of each letter that is typed", low=0, search=(0, 3)
    )
    erased_letter: float = param(
        0.0, "further cost of each letter that is erased", low=0, search=(0, 3)
    )
    word_by_letter: float = param(
        0.0,
        "the reference's length: 0 counts words, 1 counts five letters as a word",
        low=0,
        high=1,
        search=True,
    )
    seconds: float = param(
        0.0, "seconds that one unit of cost takes, if known", low=0, signed=False
    )

    @property
    def higher_is_better(self) -> bool:
        return False

    @property
    def score_unit(self) -> str:
        unit = "character" if self.tokenize == "char" else "word"
        return f"keystrokes a {unit}"

    @property
    def _uses_letters(self) -> bool:
        """Whether the score depends on the letters of the words."""
        return bool(self.typed_letter or self.erased_letter or self.word_by_letter)

    @property
    def _weights(self) -> Floats:
        """The costs of the four edits, in the order of `EDIT_COUNT_NAMES`."""
        return np.array([self.insertion, self.deletion, self.replacement, self.swap])

    def signed_settings(self) -> dict[str, str]:
        """Return the settings for the signature.

        The three `…_letter` settings are left out while they are 0, so that the signatures of
        earlier releases still match.
        """
        return {
            name: text
            for name, text in super().signed_settings().items()
            if not (name.endswith("_letter") and text == "0")
        }

    def hours(self, score: float) -> float | None:
        """Return a score as hours of editing 10,000 words, if `seconds` is set and units are words.

        Otherwise return None. `seconds` is the time that one unit of cost takes.
        """
        if not self.seconds or self.tokenize == "char":
            return None
        return score * self.seconds * _WORDS_FOR_HOURS / _SECONDS_IN_AN_HOUR

    def evidence(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> EditCostEvidence:
        """Tokenise the hypotheses and the references."""
        if 2 * len(segments) < len(corpus):
            # Over half of the segments have no hypothesis. Drop their references, since tokenising
            # them would take most of the time.
            used_segments = set(map(int, segments))
            used_references = [
                references if segment in used_segments else ()
                for segment, references in enumerate(corpus.references)
            ]
            corpus = replace(corpus, references=used_references)
        vocabulary = Vocabulary()
        texts = self.tokenise_texts(corpus, hypotheses, segments, vocabulary)
        return EditCostEvidence(texts, vocabulary)

    def statistics(self, evidence: EditCostEvidence) -> Floats:
        """Return each hypothesis's cost, lengths and edits against its cheapest reference."""
        pairs = evidence.texts.pairs()
        statistics = self._pair_statistics(evidence, pairs)
        # `row_argmax` picks one pair from each hypothesis's pairs.
        cheapest_pairs = row_argmax(-statistics[:, COST], pairs.starts)
        return statistics[cheapest_pairs]

    def _pair_statistics(self, evidence: EditCostEvidence, pairs: Pairs) -> Floats:
        """Return a row of statistics for each pair of a hypothesis and one of its references."""
        counts = self._count_edits(evidence, pairs)
        edit_counts = counts[:, : len(EDIT_COUNT_NAMES)]
        distance = (edit_counts * self._weights).sum(axis=1)  # the paper's D
        cost = (
            distance
            + counts[:, TYPED_LETTERS] * self.typed_letter
            + counts[:, ERASED_LETTERS] * self.erased_letter
        )
        reference_units = self._reference_units(evidence, pairs.references)
        raw_units = evidence.texts.hypotheses.lengths[pairs.hypotheses]
        sentences = np.ones(len(cost))
        return np.column_stack([cost, reference_units, raw_units, sentences, edit_counts])

    def _count_edits(self, evidence: EditCostEvidence, pairs: Pairs) -> Floats:
        """Return each pair's four counts of edits, and then its typed and erased letters."""
        hypotheses = evidence.texts.hypotheses
        references = evidence.texts.references
        spellings = evidence.spellings if self._uses_letters else code_points([])
        largest_id = max(hypotheses.ids.max(initial=0), references.ids.max(initial=0))
        table_heights = hypotheses.lengths[pairs.hypotheses] + 1
        table_widths = references.lengths[pairs.references] + 1
        table_cells = float(table_heights @ table_widths)

        counts = np.zeros((len(pairs.hypotheses), COUNT_COLUMNS))
        # This calls the kernel on ranges of the pairs, to fill in `counts`. `table_cells` estimates
        # its work. With no spellings, it counts no letters.
        run_rows(
            count_edits,
            len(counts),
            table_cells,
            hypotheses=pairs.hypotheses,
            references=pairs.references,
            hyp_ids=hypotheses.ids,
            hyp_starts=hypotheses.starts,
            ref_ids=references.ids,
            ref_starts=references.starts,
            vocabulary_size=int(largest_id) + 1,
            weights=self._weights,
            letters=spellings.ids,
            letter_starts=spellings.starts,
            counts=counts,
        )
        return counts

    def _reference_units(self, evidence: EditCostEvidence, indices: Ints) -> Floats:
        """Return the lengths of the references with these indices, for the score's divisor.

        `word_by_letter` interpolates between their number of units and a fifth of their letters.
        """
        references = evidence.texts.references
        units: Floats = references.lengths[indices].astype(float)
        if self.word_by_letter:
            # `starts_of` is a cumulative sum that begins with 0.
            letters_before_token = starts_of(evidence.spellings.lengths[references.ids])
            letter_counts = np.diff(letters_before_token[references.starts])[indices]
            units += self.word_by_letter * (letter_counts / _LETTERS_IN_A_WORD - units)
        return units

    def score(self, totals: Floats) -> Floats:
        """Return the cost for each reference unit. An empty reference counts as one unit."""
        return totals[..., COST] / np.maximum(totals[..., REFERENCE_UNITS], 1)

    def details(self, totals: Floats) -> dict[str, float]:
        """Return the total cost, the paper's two averages of it, the counts, and any hours."""
        cost, _, raw_units, sentences, *edit_counts = totals.tolist()
        details = {
            "total_cost": cost,
            "cost_per_sentence": cost / max(sentences, 1),
            "cost_per_raw_unit": cost / max(raw_units, 1),
        }
        details.update(zip(EDIT_COUNT_NAMES, edit_counts, strict=True))
        hours = self.hours(float(self.score(totals)))
        if hours is not None:
            details["hours_per_10000_words"] = hours
        return details

    def script(self, hypothesis: str, references: Sequence[str]) -> list[Edit]:
        """Return the edit script: the steps from a hypothesis to its cheapest reference.

        `prepare` must have been called, to decide the tokeniser.
        """
        reference = self._cheapest_reference(hypothesis, references)
        raw = tokenize(hypothesis, self.tokenize, self.lowercase)
        edited = tokenize(reference, self.tokenize, self.lowercase)
        ids = Vocabulary().number([raw, edited])
        path = np.empty(len(raw) + len(edited), np.uint8)
        find_path = cheapest_path.for_work(len(raw) * len(edited))  # interpreted for short texts
        # This writes the moves (KEEP, REPLACE, DELETE or INSERT) into `path`.
        step_count = find_path(ids.row(0), ids.row(1), self._weights, path)

        raw_units = iter(raw)
        edited_units = iter(edited)
        script = []
        for move in path[:step_count].tolist():
            raw_unit = "" if move == INSERT else next(raw_units)
            edited_unit = "" if move == DELETE else next(edited_units)
            script.append(Edit(_OPERATION_NAMES[move], raw_unit, edited_unit))
        return _mark_swaps(script)

    def _cheapest_reference(self, hypothesis: str, references: Sequence[str]) -> str:
        """Return the reference into which the hypothesis can be edited at the least cost."""
        if len(references) <= 1:
            return references[0]
        one_segment = Corpus([tuple(references)])
        evidence = self.evidence(one_segment, [hypothesis], np.zeros(1, np.int64))
        costs = self._pair_statistics(evidence, evidence.texts.pairs())[:, COST]
        return references[int(costs.argmin())]

    def explain(self, corpus: Corpus, hypothesis: str, segment: int) -> list[str]:
        """Return a line for each step that changes the output, and then the `details`."""
        lines = []
        for step in self.script(hypothesis, corpus.references[segment]):
            if step.operation != "keep":
                units = [unit for unit in (step.raw, step.edited) if unit]
                lines.append(f"{step.operation:<9}{' → '.join(units)}")
        return lines + super().explain(corpus, hypothesis, segment)


def _mark_swaps(script: list[Edit]) -> list[Edit]:
    """Return a script in which each unit that is both deleted and inserted is marked as a swap.

    This is the paper's second pass. Of a unit's deletions and insertions, the earliest are marked.
    """
    deleted = Counter(step.raw for step in script if step.operation == "delete")
    inserted = Counter(step.edited for step in script if step.operation == "insert")
    swaps_out = deleted & inserted  # for each unit, the smaller of its two counts
    swaps_in = swaps_out.copy()

    marked = []
    for step in script:
        if step.operation == "delete" and swaps_out[step.raw] > 0:
            swaps_out[step.raw] -= 1
            marked.append(step._replace(operation="swap-out"))
        elif step.operation == "insert" and swaps_in[step.edited] > 0:
            swaps_in[step.edited] -= 1
            marked.append(step._replace(operation="swap-in"))
        else:
            marked.append(step)
    return marked


def edit_script(
    hypothesis: str,
    *references: str,
    metric: MetricSpec = "edit-cost",
    lang: str | None = None,
    trust_code: bool = False,
) -> list[Edit]:
    """Return the steps that turn one translation into the cheapest of its references.

    hypothesis: the translation.
    references: one or more post-edits of it.
    metric: an edit-cost spec or fitted metric, whose weights decide what is cheapest.
    lang: the target language. Scripts without spaces, such as Chinese and Thai, are edited by
        character.
    trust_code: import a plug-in that a fitted metric's file names.
    """
    # Load the texts as a test set of one segment, so that they are normalised as for `score`.
    reference_sets = [[reference] for reference in references]
    loaded = load_test_set({"": [hypothesis]}, reference_sets, options=ReadOptions(lang=lang))
    edit_cost = load_metric(metric, trust_code=trust_code).prepare(loaded.corpus)
    if not isinstance(edit_cost, EditCost):
        raise InputError(f"edit scripts come from edit-cost, not from {edit_cost.name}")
    return edit_cost.script(loaded.outputs[""][0], loaded.corpus.references[0])
