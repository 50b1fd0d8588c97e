"""Plain synset files: one set of synonyms a line, as `id%pos,word,word,...`."""

import csv
import re
from typing import NamedTuple

from mttune.corpus.text import display_name, read_lines
from mttune.errors import InputError, error_at
from mttune.support.files import PathLike

_LABEL = re.compile(r"[^%\s]*\d(?:%([a-z]+))?", re.IGNORECASE)
_PARTS_OF_SPEECH = {
    **dict.fromkeys(["n", "noun"], "NOUN"),
    **dict.fromkeys(["a", "s", "adj", "adjective"], "ADJ"),
    **dict.fromkeys(["v", "verb"], "VERB"),
    **dict.fromkeys(["r", "adv", "adverb"], "ADV"),
}


class Synset(NamedTuple):
    tag: str | None  # a Universal Dependencies part of speech
    words: tuple[str, ...]  # the parts of a phrase are joined by underscores


def read_synsets(path: PathLike) -> list[Synset]:
    """Commas, semicolons or tabs part the words. The `id%pos` label is optional; `#` starts a comment."""
    where = display_name(path)
    synsets = []
    for number, line in enumerate(read_lines(path), 1):
        try:
            fields = [] if line.lstrip('" ').startswith("#") else _fields(line)
        except csv.Error as error:
            raise error_at(where, number, f"cannot split the line into words: {error}") from None
        tag = None
        if fields and (label := _LABEL.fullmatch(fields[0])):
            del fields[0]
            tag = _PARTS_OF_SPEECH.get((label[1] or "").lower())
            if label[1] and not tag:
                raise error_at(
                    where, number, f"unknown part of speech {label[1]!r}; use n, a, v or r"
                )
        if fields:
            synsets.append(Synset(tag, tuple(fields)))
    if not any(len(synset.words) > 1 for synset in synsets):
        raise InputError(f"{where}: no synonyms found; write one set a line, as id%pos,word,word")
    return synsets


def _fields(line: str) -> list[str]:
    commas = line.replace("\t", ",").replace(";", ",")
    fields = next(csv.reader([commas], skipinitialspace=True)) if '"' in line else commas.split(",")
    return [word for field in fields if (word := "_".join(field.split()))]
