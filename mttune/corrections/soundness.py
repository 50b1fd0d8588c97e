"""Whether arrays that came from a file fit together. Kernels do not check their indices."""

import numpy as np

from mttune.corrections.corrector import Corrector
from mttune.corrections.features.translation_table import TranslationTable
from mttune.corrections.proposals import Proposer
from mttune.corrections.rewriting.tokens import MARGIN, Tokenised
from mttune.corrections.trees import LEAF, Trees
from mttune.language.lm.model import MARKERS
from mttune.support.arrays import Ints


def is_sound(corrector: Corrector) -> bool:
    examples = corrector.examples
    size, texts = examples.known_tokens, (examples.raw.text, examples.raw.sources, examples.edited)
    return (
        size == len(examples.lexicon.numbers)
        and all(_is_sound_text(text, len(examples.outputs), size) for text in texts)
        and _is_sound_table(examples.raw_translations, size)
        and (corrector.proposer is None or _is_sound_proposer(corrector.proposer, size))
    )


def _is_sound_proposer(proposer: Proposer, size: int) -> bool:
    knowledge, fluency = proposer.knowledge, proposer.knowledge.fluency
    classes = len(fluency.class_keys) + len(MARKERS)
    models = [
        (fluency.edited, size),
        (fluency.raw, size),
        (fluency.edited_classes, classes),
        (fluency.raw_classes, classes),
    ]
    rewrites = knowledge.rewrites
    return (
        all(model.is_sound() and len(model.words) == words for model, words in models)
        and all(_within(side, 0, size) for side in (rewrites.old, rewrites.new))
        and _within(rewrites.direction, -1, 2)
        and _within(knowledge.triggers.rewrites, 0, len(rewrites))
        and _within(knowledge.triggers.offsets, 0, 2)
        and _is_sound_table(knowledge.translations, size)
        and all(map(_are_sound_trees, (proposer.screen.trees, proposer.trees)))
    )


def _within(values: Ints, least: int, stop: int) -> bool:
    return values.dtype.kind == "i" and bool(((values >= least) & (values < stop)).all())


def _is_sound_text(text: Tokenised, count: int, size: int) -> bool:
    has_margins = bool((np.diff(text.starts) >= 2 * MARGIN).all())
    is_counted = len(text.texts) == len(text.starts) - 1 == count
    return has_margins and is_counted and _within(text.starts, 0, len(text.ids) + 1) and _within(text.ids, 0, size)


def _is_sound_table(table: TranslationTable, size: int) -> bool:
    is_even = table.targets.shape == table.forward.shape == table.backward.shape
    return is_even and _within(table.starts, 0, len(table.targets) + 1) and _within(table.targets, 0, size)


def _are_sound_trees(trees: Trees) -> bool:
    """Every step leads to a later node, so each descent ends."""
    nodes, splits = len(trees.features), np.flatnonzero(trees.features != LEAF)
    return (
        trees.features.shape == trees.values.shape == trees.right_children.shape
        and _within(trees.roots, 0, nodes)
        and _within(trees.features, LEAF, trees.width)
        and _within(trees.right_children[splits], 0, nodes)
        and bool((trees.right_children[splits] > splits).all())
    )
