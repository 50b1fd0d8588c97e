"""Training an AM-FM model: its language model, its semantic space, and the balance between the two."""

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
from mttune.language.lm.kneser_ney import estimate
from mttune.language.lm.training import LmSettings, model_of, training_tokenizer
from mttune.language.lsi import Space, build_space
from mttune.metrics.amfm.model import AmFmModel, model_bytes
from mttune.params import param
from mttune.support.files import PathLike
from mttune.support.messages import notice
from mttune.support.overwriting import OutputFiles, OutputKind

_MODEL_FILE = OutputKind("an AM-FM model", mark=b"header.npy")
_INTO_WORDS = DefaultTokenizer("words")
_LONG_SENTENCE = 10  # the paper builds its space from sentences of at least this many words
_HELD_OUT_SHARE = (
    0.1  # of the sample, to measure the fluency of text that the language model has not seen
)
# What a fully adequate translation loses when its words are shuffled. From a fifth to a half, agreement with the
# training rows of MLQE's Romanian-English scores hardly changes.
_COST_OF_SHUFFLING = 1 / 3


@dataclass(frozen=True)
class _Settings(LmSettings):
    dimensions: int = param(1000, "size of the semantic space", low=1, high=5000)
    sample: int = param(10_000, "most sentences in the space", low=2, high=100_000)
    seed: int = param(0, "seed of the sample and of the SVD", low=0)


class _Side(NamedTuple):
    """The training text of one language."""

    sentences: Sequence[str]
    tokenizer: str


@dataclass(frozen=True)
class TrainedAmFm:
    sentences: int  # in the space; the language model has them all
    dimensions: int
    source_words: int
    target_words: int
    ngrams: list[int]


def train_amfm(
    targets: Text,
    output: PathLike,
    *,
    sources: Text | None = None,
    dimensions: int = 1000,
    sample: int = 10_000,
    order: int = 3,
    tokenize: str = _INTO_WORDS,
    lowercase: bool = True,
    seed: int = 0,
    lang: str | None = None,
    encoding: str | None = None,
    overwrite: bool = False,
) -> TrainedAmFm:
    """Train the semantic space and the language model of the `amfm` metric, and balance the two.

    targets: text in the target language, as a file or a list. The language model learns from all of it.
    output: the model file to write.
    sources: the source of each sentence. With them the metric compares output with its source; without, with
        references.
    dimensions: the size of the semantic space.
    sample: the most sentences that the space is built from.
    order: the length of the language model's longest n-gram.
    seed: of the sample, and of the decomposition that gives the space.
    tokenize: how text is cut into words: "none", "words", "alnum", "char", "13a", "intl" or "zh". Unless you name
        one, a side with no spaces between its words is cut into characters.
    lowercase: ignore case.
    lang, encoding: how files are read, as for `score`.
    overwrite: replace a file that mttune did not write, or that was edited since.
    """
    settings = _Settings(order, tokenize, lowercase, dimensions, sample, seed)
    outputs = OutputFiles(_MODEL_FILE, [output], [targets, sources], overwrite)
    where = text_name(targets, "the training text")
    corpus = load_corpus(targets, sources, None, ReadOptions(lang=lang, encoding=encoding))

    sentences = [texts[0] for texts in corpus.references]
    target = _Side(sentences, training_tokenizer(tokenize, corpus.script))
    settings = settings.with_values({"tokenize": target.tokenizer})
    lm = model_of(sentences, where, settings)

    sides = [target]
    if sources is not None and corpus.sources is not None:
        script = main_script(corpus.sources)
        source = _Side(corpus.sources, training_tokenizer(tokenize, script))
        script.notice_if_unfit(source.tokenizer, text_name(sources, "the source list"))
        sides = [source, target]
    rows = _sampled_rows(sides, settings, where)
    space, words = _semantic_space(sides, rows, settings, where)

    model = AmFmModel(
        tokenize=target.tokenizer,
        source_tokenize=sides[0].tokenizer,
        lowercase=settings.lowercase,
        source_words=words[0] if len(sides) > 1 else [],
        target_words=words[-1],
        space=space,
        lm=lm,
        alpha=_balanced_alpha([sentences[row] for row in rows], settings),
    )
    outputs.write({Path(output): model_bytes(model)})
    return TrainedAmFm(
        len(rows), space.dimensions, len(model.source_words), len(model.target_words), lm.counts
    )


def _sampled_rows(sides: Sequence[_Side], settings: _Settings, where: str) -> list[int]:
    """Return a random sample of the rows with no blank side. Short ones are taken only when long ones run out."""
    long: list[int] = []
    short: list[int] = []
    for row in np.random.default_rng(settings.seed).permutation(len(sides[0].sentences)).tolist():
        length = min(len(tokenize(side.sentences[row], side.tokenizer)) for side in sides)
        if length >= _LONG_SENTENCE:
            long.append(row)
        elif length > 0:
            short.append(row)
        if len(long) == settings.sample:
            break
    if len(long) + len(short) < 2:
        raise InputError(
            f"{where}: a semantic space needs two or more sentences that are blank on neither side"
        )
    return sorted([*long, *short][: settings.sample])


def _semantic_space(
    sides: Sequence[_Side], rows: Sequence[int], settings: _Settings, where: str
) -> tuple[Space, list[list[str]]]:
    """Return the space of these rows, and each side's words."""
    numbered = []
    words = []
    for side in sides:
        vocabulary = Vocabulary()
        tokens = vocabulary.encode(
            [side.sentences[row] for row in rows], side.tokenizer, settings.lowercase
        )
        numbered.append((tokens, len(vocabulary)))
        words.append(vocabulary.words)
    space = build_space(numbered, settings.dimensions, settings.seed)
    if not space.dimensions:
        raise InputError(
            f"{where}: every sentence has the same words, so there is no semantic space to find"
        )
    if space.dimensions < settings.dimensions:
        notice(
            f"{where} is too small for {settings.dimensions} dimensions; the model has {space.dimensions}"
        )
    return space, words


def _balanced_alpha(sentences: Sequence[str], settings: _Settings) -> float:
    """Return the weight of fluency at which shuffling a translation's words has `_COST_OF_SHUFFLING`.

    AM is a cosine, and FM a word's probability, which shrinks as the vocabulary grows. So no one weight suits every
    model. With AM at 1 the score is 1 / (1 + α · (1 / FM − 1)), which is solved here for α.
    """
    fm = _fluency_of_shuffled_text(sentences, settings)
    odds = _COST_OF_SHUFFLING / (1 - _COST_OF_SHUFFLING)
    # With a handful of words, even shuffled text is probable. Fluency still must not outweigh adequacy.
    alpha = min(odds * fm / (1 - fm), 0.5)
    return float(f"{alpha:.2g}")  # it is shown in every signature


def _fluency_of_shuffled_text(sentences: Sequence[str], settings: _Settings) -> float:
    """Return the median FM of some sentences with their words shuffled, under a language model of the others.

    The model that is saved has seen them all. It knows every word in them, as it will not in new text.
    """
    generator = np.random.default_rng(settings.seed)
    mixed = [sentences[row] for row in generator.permutation(len(sentences))]
    held_out = max(round(_HELD_OUT_SHARE * len(mixed)), 1)

    known = Vocabulary()
    learned = known.encode(mixed[held_out:], settings.tokenize, settings.lowercase)
    lm = estimate(learned, known.words, settings.order)

    vocabulary = Vocabulary()
    shuffled = vocabulary.encode(mixed[:held_out], settings.tokenize, settings.lowercase)
    for row in range(held_out):
        generator.shuffle(shuffled.row(row))
    log_probabilities = lm.score(shuffled, vocabulary.words, end=False)
    return float(10 ** np.median(log_probabilities / shuffled.lengths))
