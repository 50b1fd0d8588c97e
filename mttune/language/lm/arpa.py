r"""Language model files: reading and writing the ARPA format, and loading KenLM binaries.

An ARPA file has the line `\data\`, a line `ngram N=COUNT` for each order, a section `\N-grams:`
for each order, and the line `\end\`. A line in a section holds an n-gram's log10 probability, its
words, and optionally its log10 back-off weight.

An n-gram's history is all its words but the last. `MARKERS` are <unk>, <s> and </s>, which have the
first three word ids, and `UNKNOWN` is the id of <unk>. `where` names a file in messages.
"""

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

_COUNT_LINE = re.compile(r"ngram (\d{1,3}) ?= ?(\d{1,15})")
# The log10 probability of an unknown word in a file without <unk>, as in KenLM.
_DEFAULT_UNKNOWN_LOG_PROBABILITY = -100.0
_MAX_LOGARITHM = 1e30  # in magnitude; any more is taken for damage
_KENLM_MAGIC = b"mmap lm "

# The line number and the fields of each line that is not blank.
_Lines = Iterator[tuple[int, list[str]]]


def read_arpa(path: PathLike) -> LanguageModel:
    """Read an ARPA file, plain or compressed. Raise `InputError` if it is malformed."""
    where = display_name(path)
    lines = _split_lines(path)
    # Skip to the header, which any text may precede.
    if not any(fields == ["\\data\\"] for _, fields in lines):
        raise InputError(f"{where}: not an ARPA language model (it has no \\data\\ line)")

    counts: list[int] = []
    line_number, text = _next_line(lines, where)
    while count_line := _COUNT_LINE.fullmatch(text):
        order, count = map(int, count_line.groups())
        if order != len(counts) + 1:
            break
        counts.append(count)
        line_number, text = _next_line(lines, where)
    if not 1 <= len(counts) <= MAX_ORDER:
        cause = f"expected a line 'ngram N=COUNT' for each order, from 1 to at most {MAX_ORDER}"
        raise error_at(where, line_number, cause)

    builder = _ModelBuilder(where)
    for order, count in enumerate(counts, 1):
        _expect_heading(f"\\{order}-grams:", where, line_number, text)
        builder.add_section(islice(lines, count), order, is_highest_order=order == len(counts))
        line_number, text = _next_line(lines, where)
    _expect_heading("\\end\\", where, line_number, text)
    return builder.build()


def _split_lines(path: PathLike) -> _Lines:
    """Yield the number and the fields of each line that is not blank.

    Only spaces and tabs separate fields, since a word may hold any other white space.
    """
    for line_number, line in enumerate(iter_lines(path), 1):
        if line.strip():
            yield line_number, list(filter(None, line.replace("\t", " ").split(" ")))


def _next_line(lines: _Lines, where: str) -> tuple[int, str]:
    """Return the next line's number and text, or raise `InputError` at the end of the file."""
    for line_number, fields in lines:
        return line_number, " ".join(fields)
    raise InputError(f"{where}: the file is cut off: it ends before \\end\\")


def _expect_heading(heading: str, where: str, line_number: int, text: str) -> None:
    """Raise `InputError` unless a line's text is this heading."""
    if text != heading:
        cause = f"expected {heading}, not {text[:40]!r}; do the counts in the header fit?"
        raise error_at(where, line_number, cause)


class _ModelBuilder:
    """Builds a `LanguageModel` from the sections of an ARPA file, from the unigrams up.

    Each n-gram gets a row, in order of appearance. A unigram's row is also its word's id.
    """

    def __init__(self, where: str) -> None:
        """Start with only <unk>, <s> and </s>. `where` names the file in messages."""
        self._where = where
        self._word_ids = {word: word_id for word_id, word in enumerate(MARKERS)}
        # Each n-gram's row, by its history's row (-1 for a unigram) and its last word's id.
        self._rows = {(-1, word_id): word_id for word_id in self._word_ids.values()}
        # Each row's log probability and back-off weight.
        self._scores: dict[int, tuple[float, float]] = {}
        self._section_ends = [0]  # the number of rows after each section
        self._duplicate_lines: list[int] = []

    def add_section(self, lines: _Lines, order: int, is_highest_order: bool) -> None:
        """Add the n-grams of one order. Back-off weights of the highest order are ignored."""
        for line_number, fields in lines:
            try:
                log_probability, backoff = _parse_scores(fields, order)
                row = self._row_for(fields[1 : order + 1])
            except InputError as error:
                raise error_at(self._where, line_number, str(error)) from None
            if row in self._scores:  # Unicode normalisation can make two spellings the same
                self._duplicate_lines.append(line_number)
            else:
                self._scores[row] = (log_probability, 0.0 if is_highest_order else backoff)
        self._section_ends.append(len(self._rows))

    def _row_for(self, words: list[str]) -> int:
        """Return an n-gram's row, giving it a new one if need be.

        Raise `InputError` if one of its words, or its history, has not been listed.
        """
        # "<UNK>" is another spelling of "<unk>".
        if len(words) == 1 and words[0] != "<UNK>":
            self._word_ids.setdefault(words[0], len(self._word_ids))
        try:
            ids = [UNKNOWN if word == "<UNK>" else self._word_ids[word] for word in words]
        except KeyError as error:
            raise InputError(f"the word {error} is not among the 1-grams") from None
        history = -1
        for word_id in ids[:-1]:
            history = self._rows.get((history, word_id), -1)
            if history < 0:
                raise InputError(
                    f"the history {' '.join(words[:-1])!r} is not among the {len(words) - 1}-grams"
                )
        return self._rows.setdefault((history, ids[-1]), len(self._rows))

    def build(self) -> LanguageModel:
        """Return the model. Warn of duplicates or a missing <unk>, and require <s> and </s>."""
        if UNKNOWN not in self._scores:
            notice(
                f"{self._where} has no <unk>, so an unknown word gets a log10 probability of "
                f"{_DEFAULT_UNKNOWN_LOG_PROBABILITY:g}"
            )
            self._scores[UNKNOWN] = (_DEFAULT_UNKNOWN_LOG_PROBABILITY, 0.0)
        for marker in MARKERS:
            if self._word_ids[marker] not in self._scores:
                raise InputError(f"{self._where}: {marker} is not among the 1-grams")
        if self._duplicate_lines:
            notice(
                f"{self._where}, line {self._duplicate_lines[0]}: an n-gram is listed again"
                f" ({len(self._duplicate_lines)} in all); its first entry is used"
            )
        # Transposing and copying turns a list of pairs into two contiguous arrays.
        histories, last_words = np.array(list(self._rows), np.int64).T.copy()
        scores = [self._scores[row] for row in range(len(self._rows))]
        log_probabilities, backoffs = np.array(scores).T.copy()
        return LanguageModel(
            words=list(self._word_ids),
            counts=np.diff(self._section_ends).tolist(),
            histories=histories,
            last_words=last_words,
            log_probabilities=log_probabilities,
            backoffs=backoffs,
        )


def _parse_scores(fields: list[str], order: int) -> tuple[float, float]:
    """Return the log probability and the back-off weight (by default 0) on an n-gram's line."""
    if fields[0].startswith("\\"):  # the next section's heading
        raise InputError(f"there are fewer {order}-grams than the header says")
    if not order < len(fields) <= order + 2:
        raise InputError(
            f"expected a log probability, {order} word(s) and perhaps a back-off weight"
        )
    log_probability = _parse_logarithm(fields[0])
    if log_probability > 0:
        raise InputError(f"the log probability {fields[0]} is above 0")
    has_backoff = len(fields) == order + 2
    backoff = _parse_logarithm(fields[-1]) if has_backoff else 0.0
    return log_probability, backoff


def _parse_logarithm(text: str) -> float:
    """Parse a finite number, or "-inf" as `LOG_ZERO`. Raise `InputError` for anything else.

    `LOG_ZERO` is -99, as ARPA files usually write the logarithm of 0.
    """
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if value == -math.inf:
        return LOG_ZERO
    if not abs(value) < _MAX_LOGARITHM:  # also true of NaN
        raise InputError(f"expected a logarithm such as -1.25, not {text[:40]!r}")
    return value


def arpa_bytes(model: LanguageModel, gzipped: bool = False) -> bytes:
    """Return the content of a model's ARPA file."""
    data = "".join(f"{line}\n" for line in _arpa_lines(model)).encode()
    if gzipped:
        # With no time in the gzip header, the same model always has the same hash.
        return gzip.compress(data, compresslevel=6, mtime=0)
    return data


def _arpa_lines(model: LanguageModel) -> Iterator[str]:
    """Yield the lines of a model's ARPA file. A back-off weight of 0 is left out."""
    yield "\\data\\"
    for order, count in enumerate(model.counts, 1):
        yield f"ngram {order}={count}"
    # The model has a row for each n-gram, shortest first. A history is a row, or -1 for a unigram.
    rows = zip(
        model.histories.tolist(),
        model.last_words.tolist(),
        model.log_probabilities.tolist(),
        model.backoffs.tolist(),
        strict=True,
    )
    texts: list[str] = []  # the words of each row so far, from which longer n-grams are built
    for order, count in enumerate(model.counts, 1):
        yield f"\n\\{order}-grams:"
        for history, word_id, log_probability, backoff in islice(rows, count):
            word = model.words[word_id]
            text = word if history < 0 else f"{texts[history]} {word}"
            texts.append(text)
            line = f"{log_probability:.8g}\t{text}"
            yield f"{line}\t{backoff:.8g}" if backoff else line
    yield "\n\\end\\"


class KenLmModel:
    """A KenLM binary file, read by the `kenlm` package, which scores as `LanguageModel` does."""

    def __init__(self, path: str) -> None:
        """Load the file, or raise `InputError` if that fails or `kenlm` is not installed."""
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
        """Return whether each word is in the model's vocabulary."""
        return np.array([word in self._model for word in words], bool)

    def score(self, texts: Tokens, words: Sequence[str], *, order: int, end: bool) -> Floats:
        """Return the log10 probability of each text. Its token ids are indices into `words`.

        order: use no n-gram longer than this.
        end: include the probability of </s> after the last word.
        """
        tokens = [words[token_id] for token_id in texts.ids.tolist()]
        ending = ["</s>"] if end else []
        scores = [
            self._score_sentence(["<s>", *tokens[start:stop], *ending], order)
            for start, stop in pairwise(texts.starts.tolist())
        ]
        return np.array(scores, float)

    def _score_sentence(self, words: list[str], order: int) -> float:
        """Return the total log10 probability of all the words but the first, which is <s>."""
        if order >= self.order:
            return sum(self._score_each_word(words)[1:])
        # KenLM has no setting for a lower order, so each word is scored in an n-gram of its own.
        ngrams = (words[max(0, stop - order) : stop] for stop in range(2, len(words) + 1))
        return sum(self._score_each_word(ngram)[-1] for ngram in ngrams)

    def _score_each_word(self, words: list[str]) -> list[float]:
        """Return each word's log10 probability, given the words before it in the list."""
        entries = self._model.full_scores(" ".join(words), bos=False, eos=False)
        return [log_probability for log_probability, _, _ in entries]


AnyLanguageModel: TypeAlias = LanguageModel | KenLmModel


@cached_by_content
def load_lm(path: str) -> AnyLanguageModel:
    """Load an ARPA file or a KenLM binary, once in each process unless the file changes."""
    return KenLmModel(path) if _is_kenlm_binary(path) else read_arpa(path)


def _is_kenlm_binary(path: str) -> bool:
    first_block = next(iter(ByteStream(path)), b"")
    return first_block.startswith(_KENLM_MAGIC)
