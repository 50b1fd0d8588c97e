"""Language model files: reading and writing ARPA, and loading each file once in a process, or when it changes."""

import gzip
import math
import os
import re
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import TypeAlias

import numpy as np

from mttune.corpus.byte_stream import ByteStream
from mttune.corpus.text import display_name, iter_lines
from mttune.corpus.tokens import Tokens
from mttune.errors import InputError, error_at, missing_extra
from mttune.language.lm.model import LOG_ZERO, MARKERS, MAX_ORDER, UNKNOWN, LanguageModel
from mttune.support.arrays import Bools, Floats
from mttune.support.files import PathLike, cached_by_content
from mttune.support.messages import notice

_COUNT = re.compile(r"ngram (\d{1,3}) ?= ?(\d{1,15})")
_ABSENT_UNKNOWN = -100.0  # what KenLM gives unknown words when a file has no <unk>

_Lines = Iterator[tuple[int, list[str]]]


def read_arpa(path: PathLike) -> LanguageModel:
    where = display_name(path)
    lines = _fields(path)
    # Anything may stand before the header.
    if not any(fields == ["\\data\\"] for _, fields in lines):
        raise InputError(f"{where}: not an ARPA language model (it has no \\data\\ line)")
    declared: list[int] = []
    number, text = _next_line(lines, where)
    while (found := _COUNT.fullmatch(text)) and int(found[1]) == len(declared) + 1:
        declared.append(int(found[2]))
        number, text = _next_line(lines, where)
    if not 1 <= len(declared) <= MAX_ORDER:
        raise error_at(
            where,
            number,
            f"expected a line 'ngram N=COUNT' for each order, from 1 to at most {MAX_ORDER}",
        )
    ngrams = _Ngrams(where)
    for order, count in enumerate(declared, 1):
        _expect(f"\\{order}-grams:", where, number, text)
        ngrams.read(islice(lines, count), order, is_last=order == len(declared))
        number, text = _next_line(lines, where)
    _expect("\\end\\", where, number, text)
    return ngrams.model()


def _fields(path: PathLike) -> _Lines:
    """The lines that are not blank. Only spaces and tabs separate: a word may hold any other white space."""
    for number, line in enumerate(iter_lines(path), 1):
        if line.strip():
            yield number, list(filter(None, line.replace("\t", " ").split(" ")))


def _next_line(lines: _Lines, where: str) -> tuple[int, str]:
    for number, fields in lines:
        return number, " ".join(fields)
    raise InputError(f"{where}: the file is cut off: it ends before \\end\\")


def _expect(heading: str, where: str, number: int, text: str) -> None:
    if text != heading:
        raise error_at(
            where,
            number,
            f"expected {heading}, not {text[:40]!r}; do the counts in the header fit?",
        )


class _Ngrams:
    """Collects the sections of a file, in order."""

    def __init__(self, where: str) -> None:
        self._where = where
        self._words = {word: number for number, word in enumerate(MARKERS)}
        self._numbers = {
            (-1, word): word for word in self._words.values()
        }  # by (history, last word)
        self._values: dict[int, tuple[float, float]] = {}
        self._ends = [0]
        self._repeats: list[int] = []

    def read(self, lines: _Lines, order: int, is_last: bool) -> None:
        for number, fields in lines:
            try:
                log_probability, backoff = _values(fields, order)
                ngram = self._number(fields[1 : order + 1])
            except InputError as error:
                raise error_at(self._where, number, str(error)) from None
            if ngram in self._values:  # Unicode normalisation can make two spellings one
                self._repeats.append(number)
            else:
                self._values[ngram] = log_probability, 0.0 if is_last else backoff
        self._ends.append(len(self._numbers))

    def _number(self, words: list[str]) -> int:
        if len(words) == 1 and words[0] != "<UNK>":
            self._words.setdefault(words[0], len(self._words))
        try:
            *context, last = [UNKNOWN if word == "<UNK>" else self._words[word] for word in words]
        except KeyError as error:
            raise InputError(f"the word {error} is not among the 1-grams") from None
        history = -1
        for word in context:
            if (history := self._numbers.get((history, word), -1)) < 0:
                raise InputError(
                    f"the history {' '.join(words[:-1])!r} is not among the {len(context)}-grams"
                )
        return self._numbers.setdefault((history, last), len(self._numbers))

    def model(self) -> LanguageModel:
        if UNKNOWN not in self._values:
            notice(
                f"{self._where} has no <unk>, so an unknown word gets a log10 probability of {_ABSENT_UNKNOWN:g}"
            )
            self._values[UNKNOWN] = _ABSENT_UNKNOWN, 0.0
        for marker in MARKERS:
            if self._words[marker] not in self._values:
                raise InputError(f"{self._where}: {marker} is not among the 1-grams")
        if self._repeats:
            notice(
                f"{self._where}, line {self._repeats[0]}: an n-gram is listed again"
                f" ({len(self._repeats)} in all); its first entry is used"
            )
        histories, last_words = np.array(list(self._numbers), np.int64).T.copy()
        log_probabilities, backoffs = np.array(
            [self._values[ngram] for ngram in range(len(histories))]
        ).T.copy()
        counts = np.diff(self._ends).tolist()
        return LanguageModel(
            list(self._words), counts, histories, last_words, log_probabilities, backoffs
        )


def _values(fields: list[str], order: int) -> tuple[float, float]:
    """A line's log probability and back-off weight."""
    if fields[0].startswith("\\"):
        raise InputError(f"there are fewer {order}-grams than the header says")
    if not order < len(fields) <= order + 2:
        raise InputError(
            f"expected a log probability, {order} word(s) and perhaps a back-off weight"
        )
    log_probability = _logarithm(fields[0])
    if log_probability > 0:
        raise InputError(f"the log probability {fields[0]} is above 0")
    return log_probability, _logarithm(fields[-1]) if len(fields) == order + 2 else 0.0


def _logarithm(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if value == -math.inf:
        return LOG_ZERO
    if not abs(value) < 1e30:
        raise InputError(f"expected a logarithm such as -1.25, not {text[:40]!r}")
    return value


def arpa_bytes(model: LanguageModel, gzipped: bool = False) -> bytes:
    """Return the content of a model's ARPA file."""
    data = "".join(f"{line}\n" for line in _arpa_lines(model)).encode()
    # With no time in the gzip header, the same model has the same hash.
    return gzip.compress(data, 6, mtime=0) if gzipped else data


def _arpa_lines(model: LanguageModel) -> Iterator[str]:
    yield "\\data\\"
    yield from (f"ngram {order}={count}" for order, count in enumerate(model.counts, 1))
    columns = (model.histories, model.last_words, model.log_probabilities, model.backoffs)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    texts: list[str] = []
    for order, count in enumerate(model.counts, 1):
        yield f"\n\\{order}-grams:"
        for history, word, log_probability, backoff in islice(rows, count):
            texts.append(
                model.words[word] if history < 0 else f"{texts[history]} {model.words[word]}"
            )
            yield f"{log_probability:.8g}\t{texts[-1]}" + (f"\t{backoff:.8g}" if backoff else "")
    yield "\n\\end\\"


def is_binary(path: str) -> bool:
    return next(iter(ByteStream(path)), b"").startswith(b"mmap lm ")


class BinaryModel:
    """Scores text as `LanguageModel` does."""

    def __init__(self, path: str) -> None:
        try:
            import kenlm
        except ImportError:
            raise missing_extra(
                f"{path} is a KenLM binary, and reading it", "kenlm", "kenlm"
            ) from None
        try:
            self._model = kenlm.Model(os.fsencode(path))
        except (OSError, UnicodeError) as error:
            raise InputError(f"{path}: KenLM cannot read it: {error}") from None
        self.order: int = self._model.order

    def knows(self, words: Sequence[str]) -> Bools:
        return np.array([word in self._model for word in words], bool)

    def score(self, texts: Tokens, words: Sequence[str], *, order: int, end: bool) -> Floats:
        tokens = [words[token] for token in texts.ids.tolist()]
        rows = (
            ["<s>", *tokens[start:stop], *["</s>"] * end]
            for start, stop in pairwise(texts.starts.tolist())
        )
        return np.array([self._sentence(row, order) for row in rows], float)

    def _sentence(self, row: list[str], order: int) -> float:
        if order >= self.order:
            return sum(self._each_word(row)[1:])
        # KenLM has no setting for a lower order, so each word is shown only the history that it may use.
        return sum(
            self._each_word(row[max(0, stop - order) : stop])[-1] for stop in range(2, len(row) + 1)
        )

    def _each_word(self, words: list[str]) -> list[float]:
        return [
            entry[0] for entry in self._model.full_scores(" ".join(words), bos=False, eos=False)
        ]


AnyModel: TypeAlias = LanguageModel | BinaryModel


@cached_by_content
def load_lm(path: str) -> AnyModel:
    """An ARPA file or a KenLM binary."""
    return BinaryModel(path) if is_binary(path) else read_arpa(path)
