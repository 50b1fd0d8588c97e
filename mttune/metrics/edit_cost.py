"""Post-editing cost (Su, Wu and Chang 1992): the keystrokes that turn raw output into its post-edit."""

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
from mttune.metrics.edit_path import DELETE, INSERT, KEEP, REPLACE, cheapest_path, count_edits
from mttune.metrics.specs import MetricSpec, load_metric
from mttune.metrics.tokenised import TokenMetric, TokenPairs
from mttune.params import param
from mttune.support.arrays import Floats, Ints, first_maxima, starts_of
from mttune.support.jit import run_rows

COUNT_NAMES = ("insertions", "deletions", "replacements", "swaps")
_LETTERS_IN_A_WORD = 5
_OPERATIONS = {KEEP: "keep", REPLACE: "replace", DELETE: "delete", INSERT: "insert"}


class Edit(NamedTuple):
    """One step of an edit script. A swap is two steps: "swap-out" and "swap-in"."""

    operation: str  # keep, replace, delete, insert, swap-out or swap-in
    raw: str  # empty where the step adds a unit
    edited: str  # empty where the step removes one


@dataclass(frozen=True)
class Evidence:
    pairs: TokenPairs
    vocabulary: Vocabulary

    @cached_property
    def letters(self) -> Tokens:
        return code_points(self.vocabulary.words)


@dataclass(frozen=True)
class EditCost(TokenMetric):
    """Keystrokes to turn the output into the reference, for each reference word."""

    name = "edit-cost"
    quantity = "editing"
    auto_tokenizers: ClassVar[dict[str | None, str]] = {None: "words", "zh": "char", "ja": "char"}

    # The ranges of the four edits start above 0, so that a fit cannot make one free.
    insertion: float = param(5.0, "cost of typing a unit", low=0, search=(1, 10))
    deletion: float = param(1.0, "cost of deleting a unit", low=0, search=(0.2, 10))
    replacement: float = param(5.0, "cost of replacing a unit", low=0, search=(1, 10))
    swap: float = param(6.0, "cost of moving a unit", low=0, search=(1, 12))
    typed_letter: float = param(
        0.0, "further cost of each letter that is typed", low=0, search=(0, 3)
    )
    erased_letter: float = param(
        0.0, "further cost of each letter that is erased", low=0, search=(0, 3)
    )
    word_by_letter: float = param(
        0.0, "share of the divisor that takes five letters for a word", low=0, high=1, search=True
    )
    seconds: float = param(0.0, "that one unit of cost takes, if known", low=0, signed=False)

    @property
    def higher_is_better(self) -> bool:
        return False

    @property
    def score_unit(self) -> str:
        return f"keystrokes a {'character' if self.tokenize == 'char' else 'word'}"

    @property
    def _counts_letters(self) -> bool:
        return bool(self.typed_letter or self.erased_letter or self.word_by_letter)

    @property
    def _weights(self) -> Floats:
        return np.array([self.insertion, self.deletion, self.replacement, self.swap])

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Evidence:
        if 2 * len(segments) < len(
            corpus
        ):  # tokenising the other references would take most of the time
            used = set(map(int, segments))
            corpus = replace(
                corpus,
                references=[own * (row in used) for row, own in enumerate(corpus.references)],
            )
        vocabulary = Vocabulary()
        return Evidence(self.token_pairs(corpus, hypotheses, segments, vocabulary), vocabulary)

    def signed_settings(self) -> dict[str, str]:
        """Costs by letter are left out while they are off, so that earlier signatures still match."""
        settings = super().signed_settings()
        return {
            name: text
            for name, text in settings.items()
            if not (name.endswith("_letter") and text == "0")
        }

    def hours(self, score: float) -> float | None:
        return (
            score * self.seconds * 10_000 / 3600
            if self.seconds and self.tokenize != "char"
            else None
        )

    def statistics(self, evidence: Evidence) -> Floats:
        """Cost, reference units, raw units, sentences and the four counts, for the cheapest reference."""
        table, starts = self._against_each_reference(evidence)
        return table[first_maxima(-table[:, 0], starts)]

    def _against_each_reference(self, evidence: Evidence) -> tuple[Floats, Ints]:
        pairs = evidence.pairs
        letters = evidence.letters if self._counts_letters else code_points([])
        rows, references, starts = pairs.each_reference()
        hyp, ref = pairs.hypotheses, pairs.references
        raw_units, reference_units = hyp.lengths[rows], ref.lengths[references]
        tokens = int(max(hyp.ids.max(initial=0), ref.ids.max(initial=0))) + 1
        counts = np.zeros((len(rows), 6))
        steps = float((raw_units + 1) @ (reference_units + 1))
        run_rows(
            count_edits,
            len(rows),
            steps,
            rows,
            references,
            *hyp,
            *ref,
            tokens,
            self._weights,
            *letters,
            counts,
        )
        by_word = (counts[:, :4] * self._weights).sum(axis=1)
        cost = by_word + counts[:, 4] * self.typed_letter + counts[:, 5] * self.erased_letter
        size: Floats = reference_units.astype(float)
        if self.word_by_letter:
            spelled = np.diff(starts_of(letters.lengths[ref.ids])[ref.starts])[references]
            size += self.word_by_letter * (spelled / _LETTERS_IN_A_WORD - size)
        return np.column_stack([cost, size, raw_units, np.ones(len(rows)), counts[:, :4]]), starts

    def score(self, totals: Floats) -> Floats:
        return totals[..., 0] / np.maximum(totals[..., 1], 1)

    def details(self, totals: Floats) -> dict[str, float]:
        cost, _, raw_units, sentences, *counts = totals.tolist()
        hours = self.hours(float(self.score(totals)))
        return {
            "total_cost": cost,
            "cost_per_sentence": cost / max(sentences, 1),
            "cost_per_raw_unit": cost / max(raw_units, 1),
            **dict(zip(COUNT_NAMES, counts, strict=True)),
            **({} if hours is None else {"hours_per_10000_words": hours}),
        }

    def script(self, hypothesis: str, references: Sequence[str]) -> list[Edit]:
        """The steps from a hypothesis to its cheapest reference, for a prepared metric."""
        reference = references[0]
        if len(references) > 1:
            evidence = self.evidence(
                Corpus([tuple(references)]), [hypothesis], np.zeros(1, np.int64)
            )
            reference = references[int(self._against_each_reference(evidence)[0][:, 0].argmin())]
        raw, edited = (
            tokenize(text, self.tokenize, self.lowercase) for text in (hypothesis, reference)
        )
        numbered = Vocabulary().number([raw, edited])
        path = np.empty(len(raw) + len(edited), np.uint8)
        find = cheapest_path.for_work(len(raw) * len(edited))
        steps = find(numbered.row(0), numbered.row(1), self._weights, path)
        before, after = iter(raw), iter(edited)
        edits = [
            Edit(
                _OPERATIONS[move],
                "" if move == INSERT else next(before),
                "" if move == DELETE else next(after),
            )
            for move in path[:steps].tolist()
        ]
        return _with_swaps(edits)

    def explain(self, corpus: Corpus, hypothesis: str, segment: int) -> list[str]:
        lines = [
            f"{step.operation:<9}" + " → ".join(unit for unit in (step.raw, step.edited) if unit)
            for step in self.script(hypothesis, corpus.references[segment])
            if step.operation != "keep"
        ]
        return lines + super().explain(corpus, hypothesis, segment)


def _with_swaps(script: list[Edit]) -> list[Edit]:
    """The second pass: a unit deleted in one place and inserted in another has moved."""
    deleted = Counter(step.raw for step in script if step.operation == "delete")
    inserted = Counter(step.edited for step in script if step.operation == "insert")
    moved = {"delete": deleted & inserted, "insert": deleted & inserted}
    for index, step in enumerate(script):
        unit = step.raw or step.edited
        if step.operation in moved and moved[step.operation][unit] > 0:
            moved[step.operation][unit] -= 1
            script[index] = step._replace(operation="swap-out" if step.raw else "swap-in")
    return script


def edit_script(
    hypothesis: str,
    *references: str,
    metric: MetricSpec = "edit-cost",
    lang: str | None = None,
    trust_code: bool = False,
) -> list[Edit]:
    """The steps that turn one translation into the cheapest of its references.

    hypothesis: the translation.
    references: one or more post-edits of it.
    metric: an edit-cost spec or fitted metric, whose weights decide what is cheapest.
    lang: the target language. Scripts without spaces, such as Chinese and Thai, are edited by character.
    trust_code: import a plug-in that a fitted metric's file names.
    """
    reference_sets = [[reference] for reference in references]
    loaded = load_test_set({"": [hypothesis]}, reference_sets, options=ReadOptions(lang=lang))
    chosen = load_metric(metric, trust_code=trust_code).prepare(loaded.corpus)
    if not isinstance(chosen, EditCost):
        raise InputError(f"edit scripts come from edit-cost, not from {chosen.name}")
    return chosen.script(loaded.outputs[""][0], loaded.corpus.references[0])
