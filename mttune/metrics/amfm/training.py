"""Training a model for AM-FM (Banchs and Li 2011).

There are three parts: a semantic space for adequacy (AM), found by latent semantic indexing; an
n-gram language model for fluency (FM); and α, the weight of FM in the score.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mttune.corpus.loading import load_corpus
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.scripts import main_script
from mttune.corpus.testset import Text, text_name
from mttune.corpus.tokens import DefaultTokenizer, Vocabulary, tokenize
from mttune.errors import InputError
from mttune.language.lm.kneser_ney import estimate_kneser_ney
from mttune.language.lm.training import LmSettings, train_on_sentences, training_tokenizer
from mttune.language.lsi import LsiSpace, build_space
from mttune.metrics.amfm.model import AmFmModel, serialise_model
from mttune.params import param
from mttune.support.files import PathLike
from mttune.support.messages import notice
from mttune.support.overwriting import OutputFiles, OutputKind

# A model's file is a zip archive, whose first member has the marker as its name.
_MODEL_FILE = OutputKind("an AM-FM model", marker=b"header.npy")
# Unlike a tokeniser that the user names, this gives way where the script has no spaces.
_DEFAULT_TOKENIZER = DefaultTokenizer("words")
_LONG_SENTENCE = 10  # the paper builds its space from sentences of at least this many words
# The share of the sample that is held out, to measure FM on text that a model has not seen.
_HELD_OUT_SHARE = 0.1
# The share of its score that a fully adequate translation loses when its words are shuffled. From a
# fifth to a half, agreement with the training rows of MLQE's Romanian-English scores hardly
# changes.
_COST_OF_SHUFFLING = 1 / 3
# With a handful of words, even shuffled text is probable. Fluency still must not outweigh adequacy.
_HIGHEST_ALPHA = 0.5


@dataclass(frozen=True)
class _TrainingSettings(LmSettings):
    """The language model's `order`, `tokenize` and `lowercase`, and the settings of the space."""

    dimensions: int = param(1000, "size of the semantic space", low=1, high=5000)
    sample: int = param(10_000, "most sentences in the space", low=2, high=100_000)
    seed: int = param(0, "seed of the sample and of the SVD", low=0)


class _Side(NamedTuple):
    """The training text of one language."""

    sentences: Sequence[str]
    tokenizer: str


@dataclass(frozen=True)
class TrainedAmFm:
    """The sizes of the model that `train_amfm` wrote."""

    sentences: int  # in the semantic space; the language model is trained on the whole text
    dimensions: int  # of the space
    source_words: int  # distinct words in the space
    target_words: int
    ngrams: list[int]  # in the language model, for each order


def train_amfm(
    targets: Text,
    output: PathLike,
    *,
    sources: Text | None = None,
    dimensions: int = 1000,
    sample: int = 10_000,
    order: int = 3,
    tokenize: str = _DEFAULT_TOKENIZER,
    lowercase: bool = True,
    seed: int = 0,
    lang: str | None = None,
    encoding: str | None = None,
    overwrite: bool = False,
) -> TrainedAmFm:
    """Train the semantic space and the language model of the `amfm` metric, and balance the two.

    targets: text in the target language, as a file or a list. The language model learns from all
        of it.
    output: the model file to write.
    sources: the source of each sentence. With them the metric compares output with its source;
        without, with references.
    dimensions: the size of the semantic space.
    sample: the most sentences that the space is built from.
    order: the length of the language model's longest n-gram.
    seed: of the sample, and of the decomposition that gives the space.
    tokenize: how text is cut into words: "none", "words", "alnum", "char", "13a", "intl" or "zh".
        Unless you name one, a side with no spaces between its words is cut into characters.
    lowercase: ignore case.
    lang, encoding: how files are read, as for `score`.
    overwrite: replace a file that mttune did not write, or that was edited since.
    """
    settings = _TrainingSettings(
        order=order,
        tokenize=tokenize,
        lowercase=lowercase,
        dimensions=dimensions,
        sample=sample,
        seed=seed,
    )
    # This refuses, before the training, to replace an input or a file of the user's.
    output_files = OutputFiles(_MODEL_FILE, [output], [targets, sources], overwrite)
    input_name = text_name(targets, "the training text")
    corpus = load_corpus(targets, sources, None, ReadOptions(lang=lang, encoding=encoding))

    # The target text was loaded as the corpus's only reference.
    sentences = [references[0] for references in corpus.references]
    target = _Side(sentences, training_tokenizer(tokenize, corpus.script))
    settings = settings.with_values({"tokenize": target.tokenizer})
    lm = train_on_sentences(sentences, input_name, settings)

    sides = [target]
    if sources is not None and corpus.sources is not None:
        source_script = main_script(corpus.sources)
        source = _Side(corpus.sources, training_tokenizer(tokenize, source_script))
        source_script.notice_if_unfit(source.tokenizer, text_name(sources, "the source list"))
        sides = [source, target]
    rows = _sample_rows(sides, settings, input_name)
    space, words_by_side = _build_semantic_space(sides, rows, settings, input_name)

    model = AmFmModel(
        tokenize=target.tokenizer,
        source_tokenize=sides[0].tokenizer,
        lowercase=settings.lowercase,
        source_words=words_by_side[0] if len(sides) > 1 else [],
        target_words=words_by_side[-1],
        space=space,
        lm=lm,
        alpha=_choose_alpha([sentences[row] for row in rows], settings),
    )
    output_files.write({Path(output): serialise_model(model)})
    return TrainedAmFm(
        sentences=len(rows),
        dimensions=space.dimensions,
        source_words=len(model.source_words),
        target_words=len(model.target_words),
        ngrams=lm.counts,
    )


def _sample_rows(sides: Sequence[_Side], settings: _TrainingSettings, input_name: str) -> list[int]:
    """Return the sorted indices of a random sample of the sentences that are blank on no side.

    Short sentences are taken only when the long ones run out. `sides` holds the source text, if
    any, and the target text. `input_name` is for messages.
    """
    generator = np.random.default_rng(settings.seed)
    long_rows: list[int] = []
    short_rows: list[int] = []
    for row in generator.permutation(len(sides[0].sentences)).tolist():
        length = min(len(tokenize(side.sentences[row], side.tokenizer)) for side in sides)
        if length >= _LONG_SENTENCE:
            long_rows.append(row)
        elif length > 0:
            short_rows.append(row)
        if len(long_rows) == settings.sample:
            break

    rows = long_rows + short_rows
    if len(rows) < 2:
        raise InputError(
            f"{input_name}: a semantic space needs two or more sentences that are blank on"
            " neither side"
        )
    return sorted(rows[: settings.sample])


def _build_semantic_space(
    sides: Sequence[_Side], rows: Sequence[int], settings: _TrainingSettings, input_name: str
) -> tuple[LsiSpace, list[list[str]]]:
    """Return the semantic space of the sentences in `rows`, and each side's vocabulary.

    Raise InputError if the text gives no dimensions at all, and give a notice if it gives too few.
    `input_name` names the training text in those messages.
    """
    tokens_and_vocabulary_sizes = []
    words_by_side = []
    for side in sides:
        vocabulary = Vocabulary()
        sentences = [side.sentences[row] for row in rows]
        tokens = vocabulary.encode(sentences, side.tokenizer, settings.lowercase)
        tokens_and_vocabulary_sizes.append((tokens, len(vocabulary)))
        words_by_side.append(vocabulary.words)

    space = build_space(tokens_and_vocabulary_sizes, settings.dimensions, settings.seed)
    if not space.dimensions:
        raise InputError(
            f"{input_name}: every sentence has the same words, so there is no semantic space to"
            " find"
        )
    if space.dimensions < settings.dimensions:
        notice(
            f"{input_name} is too small for {settings.dimensions} dimensions;"
            f" the model has {space.dimensions}"
        )
    return space, words_by_side


def _choose_alpha(sentences: Sequence[str], settings: _TrainingSettings) -> float:
    """Return the α at which shuffling an adequate translation's words costs `_COST_OF_SHUFFLING`.

    AM is a cosine, while FM is a word's probability, which shrinks as the vocabulary grows. So no
    single α suits every model. With AM at 1 the score is 1 / (1 + α · (1 / FM − 1)), which is
    solved here for α.
    """
    fm = _fluency_of_shuffled_text(sentences, settings)
    odds = _COST_OF_SHUFFLING / (1 - _COST_OF_SHUFFLING)
    alpha = min(odds * fm / (1 - fm), _HIGHEST_ALPHA)
    return float(f"{alpha:.2g}")  # two digits, since every signature shows it


def _fluency_of_shuffled_text(sentences: Sequence[str], settings: _TrainingSettings) -> float:
    """Return the median FM of held-out sentences whose words have been shuffled.

    A second language model is trained on the other sentences. The one that is saved has seen them
    all, so it knows every word in them, which it will not in new text.
    """
    generator = np.random.default_rng(settings.seed)
    in_random_order = [sentences[row] for row in generator.permutation(len(sentences))]
    held_out_count = max(round(_HELD_OUT_SHARE * len(sentences)), 1)
    held_out = in_random_order[:held_out_count]
    training = in_random_order[held_out_count:]

    training_vocabulary = Vocabulary()
    training_tokens = training_vocabulary.encode(training, settings.tokenize, settings.lowercase)
    lm = estimate_kneser_ney(training_tokens, training_vocabulary.words, settings.order)

    vocabulary = Vocabulary()
    tokens = vocabulary.encode(held_out, settings.tokenize, settings.lowercase)
    for row in range(held_out_count):
        generator.shuffle(tokens.row(row))  # in place, since a row is a view
    log10_probabilities = lm.score(tokens, vocabulary.words, end=False)
    return float(10 ** np.median(log10_probabilities / tokens.lengths))
