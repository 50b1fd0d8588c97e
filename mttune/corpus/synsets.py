"""Reading synset files, which have one set of synonyms on each line: `id%pos,word,word,...`."""

import csv
import re
from typing import NamedTuple

from mttune.corpus.text import display_name, read_lines
from mttune.errors import InputError, error_at
from mttune.support.files import PathLike

# An id that ends in a digit, and optionally a part of speech (group 1).
_LABEL = re.compile(r"[^%\s]*\d(?:%([a-z]+))?", re.IGNORECASE)
_PARTS_OF_SPEECH = {
    **dict.fromkeys(["n", "noun"], "NOUN"),
    **dict.fromkeys(["a", "s", "adj", "adjective"], "ADJ"),
    **dict.fromkeys(["v", "verb"], "VERB"),
    **dict.fromkeys(["r", "adv", "adverb"], "ADV"),
}


class Synset(NamedTuple):
    """A set of synonyms."""

    tag: str | None  # a Universal Dependencies part of speech, if the file gives one
    words: tuple[str, ...]  # the words of a phrase are joined by underscores


def read_synsets(path: PathLike) -> list[Synset]:
    """Read a synset file.

    Words are separated by commas, semicolons or tabs. The `id%pos` label is optional, and a line
    that starts with `#` is a comment.
    """
    where = display_name(path)
    synsets = []
    for number, line in enumerate(read_lines(path), 1):
        # A comment may be inside CSV quotes.
        if line.lstrip('" ').startswith("#"):
            continue
        try:
            fields = _split_fields(line)
        except csv.Error as error:
            raise error_at(where, number, f"cannot split the line into words: {error}") from None

        tag = None
        label = _LABEL.fullmatch(fields[0]) if fields else None
        if label:
            del fields[0]
            part_of_speech = label[1] or ""
            tag = _PARTS_OF_SPEECH.get(part_of_speech.lower())
            if part_of_speech and not tag:
                cause = f"unknown part of speech {part_of_speech!r}; use n, a, v or r"
                raise error_at(where, number, cause)
        if fields:
            synsets.append(Synset(tag, tuple(fields)))
    if not any(len(synset.words) > 1 for synset in synsets):
        raise InputError(f"{where}: no synonyms found; write one set per line, as id%pos,word,word")
    return synsets


def _split_fields(line: str) -> list[str]:
    """Return a line's non-blank fields, with underscores in place of the spaces inside them."""
    with_commas = line.replace("\t", ",").replace(";", ",")
    if '"' in line:
        fields = next(csv.reader([with_commas], skipinitialspace=True))
    else:
        fields = with_commas.split(",")
    words = ("_".join(field.split()) for field in fields)
    return [word for word in words if word]
