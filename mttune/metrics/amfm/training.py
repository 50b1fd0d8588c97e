"""Training an AM-FM model from parallel text, or from target text alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mttune.corpus.formats.recognise import ReadOptions
from mttune.corpus.loading import load_corpus
from mttune.corpus.testset import Text, text_name
from mttune.corpus.tokens import Vocabulary, notice_if_unsegmented, tokenize
from mttune.errors import InputError
from mttune.language.lm.training import LmSettings, model_of
from mttune.language.lsi import build_space
from mttune.metrics.amfm.model import AmFmModel, save_model
from mttune.params import param
from mttune.support.files import PathLike, check_same_kind
from mttune.support.messages import notice

_LONG_SENTENCE = 10  # the paper builds its space from sentences of at least this many words


@dataclass(frozen=True)
class _Settings(LmSettings):
    dimensions: int = param(1000, "size of the semantic space", low=1, high=5000)
    sample: int = param(10_000, "most sentences in the space", low=2, high=100_000)
    seed: int = param(0, "seed of the sample and of the SVD", low=0)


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
    tokenize: str = "words",
    lowercase: bool = True,
    seed: int = 0,
    lang: str | None = None,
    encoding: str | None = None,
) -> TrainedAmFm:
    """Train the semantic space and the language model of the `amfm` metric.

    targets: text in the target language, as a file or a list. The language model learns from all of it.
    output: the model file to write.
    sources: the source of each sentence. With them the metric compares output with its source; without, with
        references.
    dimensions: the size of the semantic space.
    sample: the most sentences that the space is built from.
    order: the length of the language model's longest n-gram.
    seed: of the sample, and of the decomposition that gives the space.
    tokenize: how text is cut into words: "none", "words", "alnum", "char", "13a", "intl" or "zh".
    lowercase: ignore case.
    lang, encoding: how files are read, as for `score`.
    """
    settings = _Settings(order, tokenize, lowercase, dimensions, sample, seed)
    check_same_kind(output, "an AM-FM model", b"PK\x03\x04")
    where = text_name(targets, "the training text")
    corpus = load_corpus(targets, sources, None, ReadOptions(lang, encoding))
    sides: list[Sequence[str]] = [[texts[0] for texts in corpus.references]]
    lm = model_of(sides[0], where, settings)
    if sources is not None and corpus.sources is not None:
        notice_if_unsegmented(corpus.sources, tokenize, text_name(sources, "the source list"))
        sides.insert(0, corpus.sources)
    rows = _sampled_rows(sides, settings, where)

    vocabularies = [Vocabulary() for _ in sides]
    numbered = [
        (vocabulary.encode([side[row] for row in rows], tokenize, settings.lowercase), len(vocabulary))
        for vocabulary, side in zip(vocabularies, sides, strict=True)
    ]
    space = build_space(numbered, settings.dimensions, settings.seed)
    if not space.dimensions:
        raise InputError(f"{where}: every sentence has the same words, so there is no semantic space to find")
    if space.dimensions < settings.dimensions:
        notice(f"{where} is too small for {settings.dimensions} dimensions; the model has {space.dimensions}")
    source_words, target_words = [] if sources is None else vocabularies[0].words, vocabularies[-1].words
    save_model(AmFmModel(tokenize, settings.lowercase, source_words, target_words, space, lm), output)
    return TrainedAmFm(len(rows), space.dimensions, len(source_words), len(target_words), lm.counts)


def _sampled_rows(sides: Sequence[Sequence[str]], settings: _Settings, where: str) -> list[int]:
    """A random sample of the rows with no blank side. Short ones are taken only when long ones run out."""
    long: list[int] = []
    short: list[int] = []
    for row in np.random.default_rng(settings.seed).permutation(len(sides[0])).tolist():
        if length := min(len(tokenize(side[row], settings.tokenize)) for side in sides):
            (long if length >= _LONG_SENTENCE else short).append(row)
        if len(long) == settings.sample:
            break
    if len(long) + len(short) < 2:
        raise InputError(f"{where}: a semantic space needs two or more sentences that are blank on neither side")
    return sorted([*long, *short][: settings.sample])
