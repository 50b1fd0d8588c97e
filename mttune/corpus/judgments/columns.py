"""Which column of a table holds what."""

import re
from collections.abc import Mapping, Sequence

from mttune.errors import InputError, unknown

# Patterns for whole names, once these are in lower case and without spaces or punctuation.
_USUAL_NAMES = {
    "hypothesis": "hyps?|hypothesis|hypotheses|mt|(mt|sys|system)?output|(machine|mt|system)?translation|candidate"
    "|prediction|target|tgt",
    "reference": r"(refs?|references?|referencetranslation)(\d+|[a-d])?|pe|postedit(ed)?",
    "source": "src|sources?|original|source(text|sentence|segment)",
    "score": "(human|da|mqm|esa|raw|z|avg|mean|quality)?score|human|da|mqm|esa|z|zmean|mean|(human)?rating|quality"
    "|label|(human)?judge?ment",
    "system": "(sys|system|engine|model)(id|name)?",
    "segment": "(seg|segment|sent|sentence)(id|no|number)|seg|segment|sid|srcindex|globalsegid",
    "document": "(doc|document)(id|name)?",
    "annotator": "(annotator|rater|judge|worker|evaluator|user)(id|name)?",
    "ranking": "rankingid",
    "adequacy": "adequacy",
    "fluency": "fluency",
    "severity": "severity",
    "category": "category",
}
_RANK = "rank|ranking"
_EFFORT = "hter|(pe|postedit|postediting|editing|edit)?time(s|ms|sec|seconds)?|seconds|keystrokes"
# Taken for the score only where no column has one of its usual names.
_OTHER_SCORES = f"adequacy|fluency|{_RANK}|{_EFFORT}"
_ANY_NAME = re.compile("|".join([*_USUAL_NAMES.values(), _OTHER_SCORES, r"system\d+(id|rank)"]))

# Published layouts, known by these columns, in which two columns have usual names for one role.
_LAYOUTS = [
    ({"mean", "zmean", "zscores"}, {"score": "zmean"}),  # WMT quality estimation
    ({"doc", "docid", "severity"}, {"document": "doc"}),  # WMT MQM: doc_id numbers a document's segments
]


def folded(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def is_rank(name: str) -> bool:
    return bool(re.fullmatch(_RANK, folded(name)))


def is_effort(name: str) -> bool:
    return bool(re.fullmatch(_EFFORT, folded(name)))


def count_known(cells: Sequence[str], chosen: Mapping[str, str]) -> int:
    """How many cells read as column names. The header is the row with the most."""
    named = {folded(name) for names in chosen.values() for name in [names, *names.split(",")]}
    return sum(bool(name) and (name in named or bool(_ANY_NAME.fullmatch(name))) for name in map(folded, cells))


class Columns:
    """Finds columns by role: those that the user chose, else those with a usual name."""

    def __init__(self, where: str, header: Sequence[str], chosen: Mapping[str, str]) -> None:
        self._where, self._header = where, header
        self._names = [folded(name) for name in header]
        self._chosen: dict[str, list[int]] = {}
        for role, names in chosen.items():
            if role not in _USUAL_NAMES:
                raise unknown("column role", role, _USUAL_NAMES)
            listed = [names] if names and names in header else [name for name in names.split(",") if name.strip()]
            self._chosen[role] = [self._named(name) for name in listed]
        for marks, choices in _LAYOUTS:
            if marks <= set(self._names):
                self._chosen = {role: [self._names.index(name)] for role, name in choices.items()} | self._chosen

    def _named(self, name: str) -> int:
        found = [index for index, cell in enumerate(self._header) if cell == name]
        found = found or [index for index, cell in enumerate(self._names) if cell == folded(name)]
        if not found:
            raise InputError(f"{self._where}: {unknown('column', name, self._header)}")
        if len(found) > 1:
            raise InputError(f"{self._where}: {len(found)} columns are called {name!r}; rename one")
        return found[0]

    def _matching(self, pattern: str) -> list[int]:
        taken = {index for indexes in self._chosen.values() for index in indexes}
        return [index for index, name in enumerate(self._names) if index not in taken and re.fullmatch(pattern, name)]

    def every(self, role: str) -> list[int]:
        if role in self._chosen:
            return self._chosen[role]
        return self._matching(_USUAL_NAMES[role]) or (self._matching(_OTHER_SCORES) if role == "score" else [])

    def find(self, role: str) -> int | None:
        found = self.every(role)
        if len(found) > 1:
            names = [self._header[index] for index in found]
            both = ", or pass --harmonic-mean" if {"adequacy", "fluency"} <= set(map(folded, names)) else ""
            raise InputError(
                f"{self._where}: the {role} could be any of the columns {', '.join(map(repr, names))};"
                f" choose with --column {role}=NAME{both}"
            )
        return found[0] if found else None

    def require(self, role: str, otherwise: str = "") -> int:
        found = self.find(role)
        if found is None:
            raise InputError(
                f"{self._where}: no {role} column among {', '.join(map(repr, self._header[:30]))};"
                f" name it with --column {role}=NAME{otherwise}"
            )
        return found
