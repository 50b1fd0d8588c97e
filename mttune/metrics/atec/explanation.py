"""The ATEC alignment of a single hypothesis, as text for `--explain`.

`texts` holds that one hypothesis, and `words` is its vocabulary, indexed by token id.
`alignment.targets` gives each output token's partner among all the reference tokens, or -1.

A phrase is a run of aligned words. A match's "stage" is its kind: exact, stem, synonym or close.
Output token `t` matches token `j` of its segment's references, taken end to end, at the stage
`matches.stages[matches.offsets[t] + j]`.
"""

import numpy as np

from mttune.metrics.atec.alignment import PhraseAlignment
from mttune.metrics.atec.matching import EXACT, STAGES, WordMatches
from mttune.metrics.tokenised import TokenisedTexts
from mttune.support.arrays import element_rows


def describe_phrases(
    texts: TokenisedTexts, matches: WordMatches, alignment: PhraseAlignment, words: list[str]
) -> list[str]:
    """Return the words of each aligned phrase, in the order of the output.

    An inexact match is followed by its stage and the reference's word, as in
    `stopped [stem: stops]`. With several references, a phrase opens with its reference's number.
    """
    references = _references_of_hypothesis(texts)
    first_reference_token = texts.references.starts[references.start]
    reference_of_token = element_rows(texts.references.starts)

    phrases: list[list[str]] = []
    for position in np.flatnonzero(alignment.targets >= 0):
        target = alignment.targets[position]
        if alignment.starts_phrase[position]:
            phrases.append([])
            if len(references) > 1:
                number = reference_of_token[target] - references.start + 1
                phrases[-1].append(f"(reference {number})")
        phrases[-1].append(words[texts.hypotheses.ids[position]])
        stage = matches.stages[matches.offsets[position] + target - first_reference_token]
        if stage != EXACT:
            reference_word = words[texts.references.ids[target]]
            phrases[-1].append(f"[{STAGES[stage - EXACT]}: {reference_word}]")
    return [" ".join(phrase) for phrase in phrases]


def describe_unmatched(
    texts: TokenisedTexts, alignment: PhraseAlignment, words: list[str], reference: int
) -> list[str]:
    """Return two lines: the output's unaligned words, and those of one reference.

    `reference` counts from 0 among the segment's references.
    """
    references = _references_of_hypothesis(texts)
    index = references[reference]
    tokens = np.arange(texts.references.starts[index], texts.references.starts[index + 1])
    reference_name = f"reference {reference + 1}" if len(references) > 1 else "reference"
    unmatched_ids = {
        "output": texts.hypotheses.ids[alignment.targets < 0],
        reference_name: texts.references.ids[np.setdiff1d(tokens, alignment.targets)],
    }

    lines = []
    for side, ids in unmatched_ids.items():
        unmatched = " ".join(words[word] for word in ids)
        lines.append(f"unmatched in {side}: {unmatched or 'nothing'}")
    return lines


def _references_of_hypothesis(texts: TokenisedTexts) -> range:
    """Return the indices of the hypothesis's references among all those of the corpus."""
    segment = texts.segments[0]
    return range(texts.reference_starts[segment], texts.reference_starts[segment + 1])
