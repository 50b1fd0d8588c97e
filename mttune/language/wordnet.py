"""Princeton WordNet: finding it, its morphology, and the hypernyms that Wu-Palmer similarity needs."""

import os
import sys
import zipfile
import zlib
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

from mttune.corpus.text import decode_lines, read_lines
from mttune.errors import InputError, error_at
from mttune.support.files import PathLike, text_digest

# A part of speech, as file names spell it, and the synset's offset in that data file.
SynsetId: TypeAlias = tuple[str, str]

# Inflected ending and base ending, from WordNet's morphy(7WN).
_ENDINGS = {
    "noun": "s: ses:s xes:x zes:z ches:ch shes:sh men:man ies:y",
    "verb": "s: ies:y es:e es: ed:e ed: ing:e ing:",
    "adj": "er: est: er:e est:e",
    "adv": "",
}
_RULES = {part: [rule.split(":") for rule in rules.split()] for part, rules in _ENDINGS.items()}
_FILES = [name for part in _ENDINGS for name in (f"index.{part}", f"data.{part}", f"{part}.exc")]
_PLACES_WITHIN = ("", "dict", "wordnet", "wordnet.zip", "corpora/wordnet", "corpora/wordnet.zip")
_SYSTEM_FOLDERS = ("/usr/share/wordnet", "/usr/share/nltk_data", "/usr/local/share/nltk_data")
_MAX_FILE_BYTES = 200_000_000
_MAX_DEPTH = 100


class _Table:
    """One file's lines by their first field. A line is parsed only when it is asked for."""

    def __init__(self, where: str, lines: list[str]) -> None:
        self._where, self._lines = where, lines
        self._numbers = {line[: line.find(" ")]: number for number, line in enumerate(lines)}
        self._numbers.pop("", None)  # the licence at the top is indented

    def __contains__(self, key: str) -> bool:
        return key in self._numbers

    def fields(self, key: str) -> list[str]:
        if key not in self._numbers:
            raise InputError(
                f"{self._where}: synset {key} is missing; the file is cut off or of another version"
            )
        return self._lines[self._numbers[key]].partition("|")[0].split()

    def damaged(self, key: str) -> InputError:
        return error_at(self._where, self._numbers[key] + 1, "not in WordNet's format")


class WordNet:
    def __init__(self, where: Path, files: dict[str, list[str]]) -> None:
        self.digest = text_digest("\n".join(files[name]) for name in _FILES)
        self._index = {
            part: _Table(f"{where / 'index'}.{part}", files[f"index.{part}"]) for part in _ENDINGS
        }
        self._data = {
            part: _Table(f"{where / 'data'}.{part}", files[f"data.{part}"]) for part in _ENDINGS
        }
        self._irregular: dict[tuple[str, str], list[str]] = {}
        for part in _ENDINGS:
            for form, *bases in filter(None, map(str.split, files[f"{part}.exc"])):
                self._irregular.setdefault((part, form), []).extend(bases)
        self._parents: dict[SynsetId, list[SynsetId]] = {}
        self._depths: dict[SynsetId, int] = {}

    def base_forms(self, word: str, part: str) -> list[str]:
        """The entries of which a lower-case word is a form, itself included."""
        forms = self._irregular.get((part, word))
        if forms is None:
            uninflected = len(word) <= 2 or (part == "noun" and word.endswith("ss"))
            rules = [] if uninflected else _RULES[part]
            forms = [
                word.removesuffix(ending) + base for ending, base in rules if word.endswith(ending)
            ]
        return [form for form in dict.fromkeys([word, *forms]) if form in self._index[part]]

    def synsets(self, word: str) -> list[SynsetId]:
        """The senses of a word in any inflection."""
        found = []
        for part, index in self._index.items():
            for form in self.base_forms(word, part):
                fields = index.fields(form)
                try:
                    offsets = fields[-int(fields[2]) :]
                except (ValueError, IndexError):
                    raise index.damaged(form) from None
                found += [(part, offset) for offset in offsets]
        return found

    def ancestors(self, synsets: list[SynsetId]) -> dict[SynsetId, int]:
        """These synsets and all their hypernyms, each with the fewest links that lead up to it."""
        distances: dict[SynsetId, int] = {}
        level, links = synsets, 0
        while level:
            distances.update(dict.fromkeys(level, links))
            level = [
                parent
                for synset in level
                for parent in self._hypernyms(synset)
                if parent not in distances
            ]
            level, links = list(dict.fromkeys(level)), links + 1
        return distances

    def depth(self, synset: SynsetId, below: tuple[SynsetId, ...] = ()) -> int:
        """The number of synsets on the longest path from a root down to this one."""
        if synset in self._depths:
            return self._depths[synset]
        # WordNet 3.0 has a cycle, among the verbs.
        parents = [
            parent
            for parent in self._hypernyms(synset)
            if parent not in below and len(below) < _MAX_DEPTH
        ]
        # Only the nouns have one root. The others get an imaginary one, as is usual for Wu-Palmer.
        depth = 1 + max(
            (self.depth(parent, (*below, synset)) for parent in parents),
            default=int(synset[0] != "noun"),
        )
        if parents == self._hypernyms(synset) and all(parent in self._depths for parent in parents):
            self._depths[synset] = depth  # a depth that a cycle cut short holds only for this path
        return depth

    def _hypernyms(self, synset: SynsetId) -> list[SynsetId]:
        if synset not in self._parents:
            part, offset = synset
            fields = self._data[part].fields(offset)
            try:
                first = 5 + 2 * int(fields[3], 16)
                pointers = range(first, first + 4 * int(fields[first - 1]), 4)
                # Adjectives have no hypernyms, but a satellite ("huge") hangs from a head ("large").
                upward = ("&",) if fields[2] == "s" else ("@", "@i")
                self._parents[synset] = [
                    (part, fields[at + 1]) for at in pointers if fields[at] in upward
                ]
            except (ValueError, IndexError):
                raise self._data[part].damaged(offset) from None
        return self._parents[synset]


def load_wordnet(path: PathLike) -> WordNet:
    """The WordNet in a folder or zip file, or in the usual place inside one, such as an NLTK data folder."""
    place = _locate(Path(path))
    if place is None:
        raise InputError(
            f"{path}: no WordNet here; name the folder or zip file that holds index.noun and data.noun"
        )
    return _load(place.resolve(), place.stat().st_mtime_ns)


def installed_wordnet() -> WordNet | None:
    """The English WordNet of this machine, if it has one."""
    place = next(filter(None, map(_locate, _usual_folders())), None)
    return None if place is None else load_wordnet(place)


def _usual_folders() -> Iterator[Path]:
    for variable in ("WNSEARCHDIR", "WNHOME", "NLTK_DATA"):
        yield from map(Path, filter(None, os.environ.get(variable, "").split(os.pathsep)))
    yield from map(Path, _SYSTEM_FOLDERS)
    for parent in (os.path.expanduser("~"), sys.prefix, os.environ.get("APPDATA")):  # noqa: PTH111
        if parent:
            yield Path(parent, "nltk_data")


def _locate(root: Path) -> Path | None:
    for place in (root / within for within in _PLACES_WITHIN):
        # Unlike Path's, this test takes a folder that we may not enter for an empty one.
        if os.path.isfile(place if place.suffix == ".zip" else place / "index.noun"):  # noqa: PTH113
            return place
    return None


@lru_cache(maxsize=2)
def _load(place: Path, _modified: int) -> WordNet:
    files = (
        {name: read_lines(place / name) for name in _FILES} if place.is_dir() else _unzipped(place)
    )
    return WordNet(place, files)


def _unzipped(path: Path) -> dict[str, list[str]]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = {member.filename.rpartition("/")[2]: member for member in archive.infolist()}
            for name in _FILES:
                if name not in members or members[name].file_size > _MAX_FILE_BYTES:
                    fault = "too large" if name in members else "missing"
                    raise InputError(f"{path}: not a WordNet: {name} is {fault}")
            contents = {name: archive.read(members[name]) for name in _FILES}
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: cannot read the zip file: {error}") from error
    return {name: decode_lines(content, str(path / name)) for name, content in contents.items()}
