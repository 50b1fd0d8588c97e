"""Reading Princeton WordNet: finding it on disk, lemmatising words, and following hypernyms.

The hypernyms and depths are those that Wu-Palmer similarity needs. WordNet has three files for
each part of speech: `index.noun` lists each lemma's synsets, `data.noun` describes each synset, and
`noun.exc` lists irregular inflections.
"""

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

# A part of speech, as the files' names spell it, and the synset's offset in that data file.
SynsetId: TypeAlias = tuple[str, str]

# For each part of speech, pairs of an inflected ending and the base ending that replaces it. These
# are the rules of detachment in WordNet's morphy(7WN).
_DETACHMENT_RULES: dict[str, list[tuple[str, str]]] = {
    "noun": [
        ("s", ""),
        ("ses", "s"),
        ("xes", "x"),
        ("zes", "z"),
        ("ches", "ch"),
        ("shes", "sh"),
        ("men", "man"),
        ("ies", "y"),
    ],
    "verb": [
        ("s", ""),
        ("ies", "y"),
        ("es", "e"),
        ("es", ""),
        ("ed", "e"),
        ("ed", ""),
        ("ing", "e"),
        ("ing", ""),
    ],
    "adj": [("er", ""), ("est", ""), ("er", "e"), ("est", "e")],
    "adv": [],
}
_PARTS_OF_SPEECH = tuple(_DETACHMENT_RULES)
_FILE_NAMES = [
    name for part in _PARTS_OF_SPEECH for name in (f"index.{part}", f"data.{part}", f"{part}.exc")
]

# Where the files may be, relative to a folder that is searched.
_USUAL_SUBPATHS = ("", "dict", "wordnet", "wordnet.zip", "corpora/wordnet", "corpora/wordnet.zip")
_SYSTEM_FOLDERS = ("/usr/share/wordnet", "/usr/share/nltk_data", "/usr/local/share/nltk_data")
_MAX_FILE_BYTES = 200_000_000  # for one file in a zip, unpacked
_MAX_DEPTH = 100  # hypernym links to follow, which bounds the recursion


class _IndexedFile:
    """An index or data file, whose lines are found by their first field and parsed on demand."""

    def __init__(self, where: str, lines: list[str]) -> None:
        """Index the lines. `where` names the file in messages."""
        self._where = where
        self._lines = lines
        self._line_of_key = {line[: line.find(" ")]: index for index, line in enumerate(lines)}
        self._line_of_key.pop("", None)  # the licence at the top is indented

    def __contains__(self, key: str) -> bool:
        return key in self._line_of_key

    def fields(self, key: str) -> list[str]:
        """Return the fields of the line that starts with `key`, without any gloss after "|".

        A key is a lemma in an index file, and a synset's offset in a data file. Raise `InputError`
        if there is no such line.
        """
        if key not in self._line_of_key:
            raise InputError(
                f"{self._where}: synset {key} is missing; the file is cut off or of another version"
            )
        line = self._lines[self._line_of_key[key]]
        return line.partition("|")[0].split()

    def format_error(self, key: str) -> InputError:
        """Return the error to raise if the line that starts with `key` cannot be parsed."""
        return error_at(self._where, self._line_of_key[key] + 1, "not in WordNet's format")


class WordNet:
    """A loaded WordNet database. Its `digest` is a hash of its files."""

    def __init__(self, where: Path, files: dict[str, list[str]]) -> None:
        """Index the lines of each file, given by its name. `where` is their folder or zip file."""
        self.digest = text_digest("\n".join(files[name]) for name in _FILE_NAMES)
        self._index: dict[str, _IndexedFile] = {}
        self._data: dict[str, _IndexedFile] = {}
        # The base forms of each irregular form, by part of speech and form.
        self._irregular: dict[tuple[str, str], list[str]] = {}
        for part in _PARTS_OF_SPEECH:
            self._index[part] = _IndexedFile(f"{where / 'index'}.{part}", files[f"index.{part}"])
            self._data[part] = _IndexedFile(f"{where / 'data'}.{part}", files[f"data.{part}"])
            for line in files[f"{part}.exc"]:
                if line.strip():
                    form, *bases = line.split()
                    self._irregular.setdefault((part, form), []).extend(bases)
        self._hypernym_cache: dict[SynsetId, list[SynsetId]] = {}
        self._depth_cache: dict[SynsetId, int] = {}

    def base_forms(self, word: str, part: str) -> list[str]:
        """Return the lemmas that a lower-case word may be a form of, in one part of speech.

        The word itself is included if it is a lemma.
        """
        candidates = self._irregular.get((part, word))
        if candidates is None:
            # No ending is detached from a very short word, or from a noun such as "glass".
            is_uninflected = len(word) <= 2 or (part == "noun" and word.endswith("ss"))
            rules = [] if is_uninflected else _DETACHMENT_RULES[part]
            candidates = [
                word.removesuffix(ending) + base for ending, base in rules if word.endswith(ending)
            ]
        return [form for form in dict.fromkeys([word, *candidates]) if form in self._index[part]]

    def synsets(self, word: str) -> list[SynsetId]:
        """Return the synsets of a lower-case word in any inflection and any part of speech."""
        synsets = []
        for part, index in self._index.items():
            for lemma in self.base_forms(word, part):
                # An index line has the number of synsets as its third field, and ends with them.
                fields = index.fields(lemma)
                try:
                    synset_count = int(fields[2])
                except (ValueError, IndexError):
                    raise index.format_error(lemma) from None
                synsets += [(part, offset) for offset in fields[-synset_count:]]
        return synsets

    def ancestors(self, synsets: list[SynsetId]) -> dict[SynsetId, int]:
        """Return these synsets and all their hypernyms, with the fewest links up to each."""
        distances: dict[SynsetId, int] = {}
        frontier = synsets
        distance = 0
        while frontier:  # a breadth-first search
            distances.update(dict.fromkeys(frontier, distance))
            parents = [parent for synset in frontier for parent in self._hypernyms(synset)]
            frontier = [parent for parent in dict.fromkeys(parents) if parent not in distances]
            distance += 1
        return distances

    def depth(self, synset: SynsetId, path: tuple[SynsetId, ...] = ()) -> int:
        """Return the number of synsets on the longest path from a root down to this one.

        `path` is for the recursion. It holds the synsets that led up to this one, which are not
        visited again, since WordNet 3.0 has a cycle among its verbs.
        """
        if synset in self._depth_cache:
            return self._depth_cache[synset]
        hypernyms = self._hypernyms(synset)
        parents = []
        if len(path) < _MAX_DEPTH:
            parents = [parent for parent in hypernyms if parent not in path]

        # Only nouns have a single root. The others get a virtual one, as is usual for Wu-Palmer.
        part, _ = synset
        virtual_roots = 0 if part == "noun" else 1
        parent_depths = [self.depth(parent, (*path, synset)) for parent in parents]
        depth = 1 + max(parent_depths, default=virtual_roots)

        # A depth that was cut short holds only for this path, and so is not cached.
        if parents == hypernyms and all(parent in self._depth_cache for parent in parents):
            self._depth_cache[synset] = depth
        return depth

    def _hypernyms(self, synset: SynsetId) -> list[SynsetId]:
        """Return a synset's direct hypernyms, parsing its line on first use."""
        if synset not in self._hypernym_cache:
            part, offset = synset
            fields = self._data[part].fields(offset)
            try:
                parent_offsets = _parse_hypernym_offsets(fields)
            except (ValueError, IndexError):
                raise self._data[part].format_error(offset) from None
            self._hypernym_cache[synset] = [(part, parent) for parent in parent_offsets]
        return self._hypernym_cache[synset]


def _parse_hypernym_offsets(fields: list[str]) -> list[str]:
    """Return the offsets of a synset's hypernyms, from the fields of its line in a data file.

    The fields are its offset, file number, type, word count (in hexadecimal), two fields for each
    word, the pointer count, and four fields for each pointer, starting with its symbol and target.
    """
    synset_type = fields[2]
    word_count = int(fields[3], 16)
    first_pointer = 5 + 2 * word_count
    pointer_count = int(fields[first_pointer - 1])
    # Adjectives have no hypernyms, so a satellite ("huge") takes its head ("large") as one.
    # "&" points to that head, "@" to a hypernym, and "@i" to the class of an instance.
    upward_symbols = ("&",) if synset_type == "s" else ("@", "@i")
    pointers = range(first_pointer, first_pointer + 4 * pointer_count, 4)
    return [fields[pointer + 1] for pointer in pointers if fields[pointer] in upward_symbols]


def load_wordnet(path: PathLike) -> WordNet:
    """Load the WordNet in a folder or zip file, or in a usual place inside a folder like NLTK's."""
    location = _locate(Path(path))
    if location is None:
        raise InputError(
            f"{path}: no WordNet here; "
            "name the folder or zip file that holds index.noun and data.noun"
        )
    return _load_cached(location.resolve(), location.stat().st_mtime_ns)


def installed_wordnet() -> WordNet | None:
    """Return the first WordNet in the usual folders of this machine, or None if there is none."""
    for folder in _usual_folders():
        location = _locate(folder)
        if location is not None:
            return load_wordnet(location)
    return None


def _usual_folders() -> Iterator[Path]:
    """Yield the folders where WordNet or NLTK's data may be installed, in order of preference."""
    for variable in ("WNSEARCHDIR", "WNHOME", "NLTK_DATA"):
        for folder in os.environ.get(variable, "").split(os.pathsep):
            if folder:
                yield Path(folder)
    for folder in _SYSTEM_FOLDERS:
        yield Path(folder)
    for parent in (os.path.expanduser("~"), sys.prefix, os.environ.get("APPDATA")):  # noqa: PTH111
        if parent:
            yield Path(parent, "nltk_data")


def _locate(root: Path) -> Path | None:
    """Return the zip file or folder of WordNet's files that is at or under `root`, or None."""
    for subpath in _USUAL_SUBPATHS:
        location = root / subpath
        required_file = location if location.suffix == ".zip" else location / "index.noun"
        # Unlike `Path.is_file`, this does not raise for a folder that we may not enter.
        if os.path.isfile(required_file):  # noqa: PTH113
            return location
    return None


@lru_cache(maxsize=2)
def _load_cached(location: Path, _modified_time: int) -> WordNet:
    """Read a folder or zip file of WordNet. `_modified_time` is only part of the cache key."""
    if location.is_dir():
        files = {name: read_lines(location / name) for name in _FILE_NAMES}
    else:
        files = _read_zip(location)
    return WordNet(location, files)


def _read_zip(path: Path) -> dict[str, list[str]]:
    """Return the lines of each of WordNet's files, by name, from any folder in a zip file."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {member.filename.rpartition("/")[2]: member for member in archive.infolist()}
            for name in _FILE_NAMES:
                if name not in members:
                    raise InputError(f"{path}: not a WordNet: {name} is missing")
                if members[name].file_size > _MAX_FILE_BYTES:
                    raise InputError(f"{path}: not a WordNet: {name} is too large")
            contents = {name: archive.read(members[name]) for name in _FILE_NAMES}
    except InputError:  # it is a ValueError, but must pass unchanged
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: cannot read the zip file: {error}") from error
    return {name: decode_lines(content, str(path / name)) for name, content in contents.items()}
