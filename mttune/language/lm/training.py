"""`train_lm`, which reads and tokenises a text, trains an n-gram model, and writes an ARPA file."""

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
from mttune.language.lm.kneser_ney import estimate_kneser_ney
from mttune.language.lm.model import BEGIN, END, MARKERS, MAX_ORDER, LanguageModel
from mttune.params import param
from mttune.support.files import PathLike
from mttune.support.messages import notice
from mttune.support.overwriting import OutputFiles, OutputKind
from mttune.support.parameterised import Parameterised

_ARPA_FILE = OutputKind("a language model", marker=b"\\data\\")
# Splits at spaces. Its class marks it as a default, which the text's script may override.
_DEFAULT_TOKENIZER = DefaultTokenizer("none")


@dataclass(frozen=True)
class LmSettings(Parameterised):
    """The options for training a language model, which are validated on creation."""

    order: int = param(3, "length of the longest n-gram", low=1, high=MAX_ORDER)
    tokenize: str = param("none", "how text is cut into tokens", choices=TOKENIZERS)
    lowercase: bool = param(False, "ignore case")


@dataclass(frozen=True)
class TrainedLm:
    """The size of a model that `train_lm` wrote."""

    sentences: int  # in the training text, without blank lines
    ngrams: list[int]  # the number of each order, from 1 up


def train_lm(
    text: Text,
    output: PathLike,
    *,
    order: int = 3,
    tokenize: str = _DEFAULT_TOKENIZER,
    lowercase: bool = False,
    lang: str | None = None,
    encoding: str | None = None,
    overwrite: bool = False,
) -> TrainedLm:
    """Train a Kneser-Ney n-gram language model.

    text: a file with one sentence a line, a table, a CAT file or a list.
    output: the ARPA file to write. It is gzipped if its name ends in .gz.
    order: the length of the longest n-gram.
    tokenize: how text is split into words: "none", "words", "alnum", "char", "13a", "intl" or "zh".
        Unless you name one, text with no spaces between its words is split into characters.
    lowercase: ignore case.
    lang, encoding: how files are read, as for `score`.
    overwrite: replace a file that mttune did not write, or that was edited since.
    """
    settings = LmSettings(order=order, tokenize=tokenize, lowercase=lowercase)
    outputs = OutputFiles(_ARPA_FILE, [output], [text], overwrite)
    where = text_name(text, "the training text")
    sentences = read_segments(text, where, ReadOptions(lang=lang, encoding=encoding))
    tokenizer = training_tokenizer(tokenize, main_script(sentences, lang))
    if tokenizer != tokenize:
        # An ARPA file cannot record the tokeniser, and the model's users must choose the same one.
        notice(
            f"{where} has no spaces between its words, "
            f"so the model is trained with tokenize={tokenizer}"
        )
    model = train_on_sentences(sentences, where, replace(settings, tokenize=tokenizer))
    path = Path(output)
    outputs.write({path: arpa_bytes(model, gzipped=path.suffix == ".gz")})
    sentence_count = sum(1 for sentence in sentences if sentence.strip())
    return TrainedLm(sentences=sentence_count, ngrams=model.counts)


def training_tokenizer(name: str, script: Script) -> str:
    """Return the name of the tokeniser to train with, for a text in this script.

    The user's choice is kept. A default is a `DefaultTokenizer`, which is a subclass of `str`, and
    becomes "char" if it cannot split that script into words.
    """
    if isinstance(name, DefaultTokenizer):
        return script.tokenizer_in_place_of(str(name))
    return name


def train_on_sentences(sentences: Sequence[str], where: str, settings: LmSettings) -> LanguageModel:
    """Tokenise the sentences, and train a Kneser-Ney model on those that are not blank.

    `where` names the text in messages. Raise `InputError` if it has no words, or has <s> or </s>.
    """
    # Warn if the tokeniser cannot split the text's script into words.
    main_script(sentences).notice_if_unfit(settings.tokenize, where)
    vocabulary = Vocabulary()
    texts = vocabulary.encode(sentences, settings.tokenize, settings.lowercase)
    words = vocabulary.words
    if not words:
        raise InputError(f"{where} has no words to train on")
    for marker in (MARKERS[BEGIN], MARKERS[END]):
        if marker in words:
            # `ids` has all the sentences' tokens end to end, and `starts` their offsets.
            first_position = (texts.ids == words.index(marker)).argmax()
            line_number = int(texts.starts.searchsorted(first_position, "right"))
            cause = f"{marker} is reserved for sentence boundaries and is added for you; remove it"
            raise error_at(where, line_number, cause)

    # `starts` is 0 and then each sentence's end, so dropping an end drops that sentence.
    is_kept = [True, *(texts.lengths > 0)]
    non_blank = texts._replace(starts=texts.starts[is_kept])
    return estimate_kneser_ney(non_blank, words, settings.order)
