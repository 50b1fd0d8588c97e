"""Training a language model from text."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mttune.corpus.loading import read_segments
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.scripts import Script, main_script
from mttune.corpus.testset import Text, text_name
from mttune.corpus.tokens import TOKENIZERS, DefaultTokenizer, Vocabulary
from mttune.errors import InputError, error_at
from mttune.language.lm.arpa import arpa_bytes
from mttune.language.lm.kneser_ney import estimate
from mttune.language.lm.model import BEGIN, END, MARKERS, MAX_ORDER, LanguageModel
from mttune.params import param
from mttune.support.files import PathLike
from mttune.support.messages import notice
from mttune.support.overwriting import OutputFiles, OutputKind
from mttune.support.parameterised import Parameterised

_ARPA_FILE = OutputKind("a language model", mark=b"\\data\\")
_AT_SPACES = DefaultTokenizer("none")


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
    tokenize: str = _AT_SPACES,
    lowercase: bool = False,
    lang: str | None = None,
    encoding: str | None = None,
    overwrite: bool = False,
) -> TrainedLm:
    """Train a Kneser-Ney n-gram language model.

    text: a file with one sentence a line, a table, a CAT file or a list.
    output: the ARPA file to write. It is gzipped if its name ends in .gz.
    order: the length of the longest n-gram.
    tokenize: how text is cut into words: "none", "words", "alnum", "char", "13a", "intl" or "zh". Unless you name
        one, text with no spaces between its words is cut into characters.
    lowercase: ignore case.
    lang, encoding: how files are read, as for `score`.
    overwrite: replace a file that mttune did not write, or that was edited since.
    """
    settings = LmSettings(order, tokenize, lowercase)
    outputs = OutputFiles(_ARPA_FILE, [output], [text], overwrite)
    where = text_name(text, "the training text")
    sentences = read_segments(text, where, ReadOptions(lang=lang, encoding=encoding))
    tokenizer = training_tokenizer(tokenize, main_script(sentences, lang))
    if tokenizer != tokenize:
        # An ARPA file cannot record it, and whatever uses the model must cut its text the same way.
        notice(
            f"{where} has no spaces between its words, so the model is trained with tokenize={tokenizer}"
        )
    model = model_of(sentences, where, replace(settings, tokenize=tokenizer))
    path = Path(output)
    outputs.write({path: arpa_bytes(model, gzipped=path.suffix == ".gz")})
    return TrainedLm(sum(bool(sentence.strip()) for sentence in sentences), model.counts)


def training_tokenizer(given: str, script: Script) -> str:
    """Return the tokeniser that the user named, or else the default for the training text's script."""
    if isinstance(given, DefaultTokenizer):
        return script.tokenizer_in_place_of(str(given))
    return given


def model_of(sentences: Sequence[str], where: str, settings: LmSettings) -> LanguageModel:
    """A model of the sentences that are not blank. `where` names them in messages."""
    main_script(sentences).notice_if_unfit(settings.tokenize, where)
    vocabulary = Vocabulary()
    texts = vocabulary.encode(sentences, settings.tokenize, settings.lowercase)
    words = vocabulary.words
    if not words:
        raise InputError(f"{where} has no words to train on")
    for marker in (MARKERS[BEGIN], MARKERS[END]):
        if marker in words:
            line = int(
                texts.starts.searchsorted((texts.ids == words.index(marker)).argmax(), "right")
            )
            raise error_at(
                where,
                line,
                f"{marker} is reserved for a sentence's edge, and is added for you; remove it",
            )
    without_blanks = texts._replace(starts=texts.starts[[True, *(texts.lengths > 0)]])
    return estimate(without_blanks, words, settings.order)
