"""Training a language model from text."""

from collections.abc import Sequence
from dataclasses import dataclass

from mttune.corpus.formats.recognise import ReadOptions
from mttune.corpus.loading import read_segments
from mttune.corpus.testset import Text, text_name
from mttune.corpus.tokens import TOKENIZERS, Vocabulary, notice_if_unsegmented
from mttune.errors import InputError, error_at
from mttune.language.lm.arpa import write_arpa
from mttune.language.lm.kneser_ney import estimate
from mttune.language.lm.model import BEGIN, END, MARKERS, MAX_ORDER, LanguageModel
from mttune.params import param
from mttune.support.files import PathLike, check_same_kind
from mttune.support.parameterised import Parameterised


@dataclass(frozen=True)
class LmSettings(Parameterised):
    order: int = param(3, "length of the longest n-gram", low=1, high=MAX_ORDER)
    tokenize: str = param("none", "how text is cut into tokens", choices=TOKENIZERS)
    lowercase: bool = param(False, "ignore case")


@dataclass(frozen=True)
class TrainedLm:
    sentences: int
    ngrams: list[int]  # how many of each order, from 1 up


def train_lm(
    text: Text,
    output: PathLike,
    *,
    order: int = 3,
    tokenize: str = "none",
    lowercase: bool = False,
    lang: str | None = None,
    encoding: str | None = None,
) -> TrainedLm:
    """Train a Kneser-Ney n-gram language model.

    text: a file with one sentence a line, a table, a CAT file or a list.
    output: the ARPA file to write. It is gzipped if its name ends in .gz.
    order: the length of the longest n-gram.
    tokenize: how text is cut into words: "none", "words", "alnum", "char", "13a", "intl" or "zh".
    lowercase: ignore case.
    lang, encoding: how files are read, as for `score`.
    """
    settings = LmSettings(order, tokenize, lowercase)
    check_same_kind(output, "an ARPA file", b"\\data\\")
    where = text_name(text, "the training text")
    sentences = read_segments(text, where, ReadOptions(lang, encoding))
    model = model_of(sentences, where, settings)
    write_arpa(model, output)
    return TrainedLm(sum(bool(sentence.strip()) for sentence in sentences), model.counts)


def model_of(sentences: Sequence[str], where: str, settings: LmSettings) -> LanguageModel:
    """A model of the sentences that are not blank. `where` names them in messages."""
    notice_if_unsegmented(sentences, settings.tokenize, where)
    vocabulary = Vocabulary()
    texts = vocabulary.encode(sentences, settings.tokenize, settings.lowercase)
    words = vocabulary.words
    if not words:
        raise InputError(f"{where} has no words to train on")
    for marker in (MARKERS[BEGIN], MARKERS[END]):
        if marker in words:
            line = int(texts.starts.searchsorted((texts.ids == words.index(marker)).argmax(), "right"))
            raise error_at(where, line, f"{marker} is reserved for a sentence's edge, and is added for you; remove it")
    without_blanks = texts._replace(starts=texts.starts[[True, *(texts.lengths > 0)]])
    return estimate(without_blanks, words, settings.order)
