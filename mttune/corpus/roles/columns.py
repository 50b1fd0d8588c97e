"""Which column of a table holds what."""

import re
from collections.abc import Mapping, Sequence, Set
from functools import cached_property
from itertools import islice

from mttune.corpus.formats.column_names import TRANSLATION, folded, language_of, role_of
from mttune.corpus.formats.numbers import is_score
from mttune.corpus.formats.standing import Standing, of_table
from mttune.corpus.formats.table import ABSENT, UNREADABLE, Table, choose_error, one_line
from mttune.corpus.languages import best_matches, is_language
from mttune.corpus.resemblance import spread, squeezed
from mttune.errors import InputError, unknown_name_error

# What --column can name.
ROLES = (
    *("hypothesis", "reference", "source", "score", "system", "segment", "document", "annotator"),
    *("ranking", "adequacy", "fluency", "severity", "category", "domain"),
)
TARGET_ROLES = ("hypothesis", "post-edit", "reference", TRANSLATION)
WORDS = {"hypothesis": "output"}

# Taken for the score only where no column has one of its usual names.
_OTHER_SCORES = ("adequacy", "fluency", "rank", "effort")
# Published layouts, known by these columns, in which two columns have usual names for one role.
_LAYOUTS = [
    ({"mean", "zmean", "zscores"}, {"score": "zmean"}),  # WMT quality estimation
    (
        {"doc", "docid", "severity"},
        {"document": "doc"},
    ),  # WMT MQM: doc_id numbers a document's segments
    ({"globalsegid", "docsegid"}, {"segment": "globalsegid"}),
]
# Parts that name a role, whatever its column is called.
_ALIASES = {
    **dict.fromkeys(["mt", "raw", "hyp", "hypothesis", "output"], "hypothesis"),
    **dict.fromkeys(["pe", "postedit", "ref", "reference", "target"], "reference"),
    **dict.fromkeys(["src", "source"], "source"),
    **dict.fromkeys(["doc", "docs", "document"], "document"),
}
_ROWS_SAMPLED = 200
# A column of labels has so many rows, at most this share of them different, and no longer cell than this.
_FEWEST_LABELS = 5
_LABEL_SHARE = 0.25
_LONGEST_LABEL = 40
_PATH = re.compile(r"[\w./\\-]+\.[A-Za-z]\w{0,5}:\d+|\S*\w[/\\][\w-]+\.[A-Za-z]\w{0,5}$", re.ASCII)
_DATE_AND_TIME = re.compile(r"[\d./-]{6,10},? [\d:.+-]+(?: ?[A-Za-z]{1,4})?")
# A column holds the given source if it has more than this share of its cells from it.
_SOURCE_SHARE = 0.8


class Columns:
    """Finds columns by role: those that the user chose, else those that the format or their names give."""

    def __init__(
        self,
        table: Table,
        chosen: Mapping[str, str] | None = None,
        lang: str | None = None,
        given_sources: Set[str] = frozenset(),
    ) -> None:
        """`given_sources` are the `squeezed` segments of a source that was given apart from the table."""
        self.table = table
        self._lang = lang
        self._names = [folded(name) for name in table.header]
        if table.roles is None:
            self._roles = self._roles_by_name()
        else:
            self._roles = {
                index: role for role, indexes in table.roles.items() for index in indexes
            }
        self._chosen: dict[str, list[int]] = {}

        self.is_reversed = False  # the given source showed that it runs the other way than it says
        if given_sources and self._are_languages_columns:
            self._find_source(given_sources)

        for role, names in (chosen or {}).items():
            if role not in ROLES:
                raise unknown_name_error("column role", role, ROLES)
            listed = (
                [names]
                if names and names in table.header
                else [name for name in names.split(",") if name.strip()]
            )
            self._chosen[role] = [self.named(name) for name in listed]
        for marks, choices in _LAYOUTS:
            if marks <= set(self._names):
                self._chosen = {
                    role: [self._names.index(name)] for role, name in choices.items()
                } | self._chosen

    @property
    def _are_languages_columns(self) -> bool:
        """Whether each language is a column like any other, so that either could be the source."""
        return self.table.roles is None or self.table.format == "TMX"

    @property
    def is_direction_assumed(self) -> bool:
        """Whether the source is only the first of two languages, and nobody has named the target."""
        sources = self.with_role("source")
        if self._lang or not self._are_languages_columns or len(sources) != 1:
            return False
        return role_of(self.table.header[sources[0]]) == TRANSLATION

    def language(self, index: int) -> str | None:
        """Return the language of a column of translations, if its name or its file tells."""
        own = language_of(self.table.header[index]) if self._are_languages_columns else None
        return own or self.table.lang

    def _roles_by_name(self) -> dict[int, str]:
        """Return the role that each column's name gives, unless its cells show otherwise."""
        header = self.table.header
        roles = {index: role for index, name in enumerate(header) if (role := role_of(name))}
        for index, role in list(roles.items()):
            # `PE (seconds)` is no post-edit, `Human` may hold translations, and `Rater 1` the names of raters.
            is_numbers = role in TARGET_ROLES and self.holds_numbers(index)
            if is_numbers and any(self._is_text(other, role) for other in roles):
                del roles[index]
            elif (
                role == "score"
                and self._names[index] in ("human", "label")
                and self._holds_sentences(index)
            ):
                roles[index] = "reference"
            elif role == "rater's score" and not self.holds_numbers(index):
                roles[index] = "annotator"
            elif role == "segment" and self.holds_prose(index):
                del roles[index]

        # Where even the source is a few short values, so are its translations.
        is_source_labels = any(
            role == "source" and self._holds_labels(index) for index, role in roles.items()
        )
        if not is_source_labels:
            roles |= {index: "label" for index in roles if self._is_label(index, roles)}

        # In `English | German`, the first is the source.
        translations = [index for index, role in roles.items() if role in TARGET_ROLES]
        if "source" in roles.values() or len(translations) < 2:
            return roles
        first = translations[0]
        is_the_target = self._lang and best_matches(self._lang, [header[first]])
        if (
            roles[first] == TRANSLATION
            and is_language(header[first].partition("(")[0])
            and not is_the_target
        ):
            roles[first] = "source"
        return roles

    def _is_label(self, index: int, roles: Mapping[int, str]) -> bool:
        """Whether a column that is named like a translation holds only labels, while another has the text.

        `MT` may name the engine, and `Reference` a place in the code.
        """
        if roles[index] not in TARGET_ROLES or not self._holds_labels(index):
            return False
        others = [
            other
            for other in range(len(self._names))
            if other != index and roles.get(other) != "source"
        ]
        with_sentences = [other for other in others if self._holds_sentences(other)]
        if any(self._share_words(index, other) for other in with_sentences):
            return False
        return any(roles.get(other) in (None, TRANSLATION) for other in with_sentences)

    def _find_source(self, given_sources: Set[str]) -> None:
        """Give the role of source to the column that holds the given source text."""

        def holds_source(index: int) -> bool:
            sample = self.sample(index)
            return sum(squeezed(cell) in given_sources for cell in sample) > _SOURCE_SHARE * len(
                sample
            )

        supposed = self.with_role("source")
        translations = self.with_role(*TARGET_ROLES, "other language")
        if any(map(holds_source, supposed)) or len(supposed) + len(translations) < 2:
            return
        # An engine may have copied its source, and is then still an engine.
        found = [
            index
            for index in translations
            if self.role(index) != "hypothesis" and holds_source(index)
        ]
        if len(found) != 1:
            return
        self.is_reversed = True
        for index in supposed:
            self._roles[index] = TRANSLATION
        self._roles[found[0]] = "source"

    def _is_text(self, index: int, role: str) -> bool:
        return role_of(self.table.header[index]) == role and not self.holds_numbers(index)

    def sample(self, index: int) -> list[str]:
        """Return the first cells of a column that hold something."""
        cells = (cells[index] for _, cells in self.table.rows if index < len(cells))
        return list(
            islice(
                (cell for cell in cells if cell.strip() and cell not in (ABSENT, UNREADABLE)),
                _ROWS_SAMPLED,
            )
        )

    def holds_numbers(self, index: int) -> bool:
        return bool(sample := self.sample(index)) and all(map(is_score, sample))

    def holds_prose(self, index: int) -> bool:
        """Whether most of its cells are several words, or are in a script without spaces."""
        sample = self.sample(index)
        phrases = [cell for cell in sample if " " in cell.strip() or not cell.isascii()]
        # A date and a time have a space too.
        with_words = [cell for cell in phrases if not _DATE_AND_TIME.fullmatch(cell)]
        return 2 * len(with_words) > len(sample) and not self.holds_numbers(index)

    def _holds_sentences(self, index: int) -> bool:
        sample = self.sample(index)
        return 2 * len(set(sample)) > len(sample) and self.holds_prose(index)

    def _holds_labels(self, index: int) -> bool:
        """Whether its cells are a few short values again and again, or are all paths."""
        sample = self.sample(index)
        if len(sample) < _FEWEST_LABELS:
            return False
        are_few = (
            len(set(sample)) <= _LABEL_SHARE * len(sample)
            and max(map(len, sample)) <= _LONGEST_LABEL
        )
        return are_few or all(map(_PATH.match, sample))

    def _share_words(self, index: int, other: int) -> bool:
        """Whether two columns have a word in common in most rows, as two translations of a text do."""
        rows = spread(list(zip(self.texts(index), self.texts(other), strict=True)))
        sharing = [first for first, second in rows if set(first.split()) & set(second.split())]
        return 2 * len(sharing) > len(rows)

    def role(self, index: int) -> str | None:
        return self._roles.get(index)

    def unknown(self) -> list[int]:
        """The columns that hold something, but have no role."""
        return [
            index
            for index in range(len(self._names))
            if index not in self._roles and self.sample(index)
        ]

    def prose(self) -> list[int]:
        """Return the columns that hold running text."""
        return [index for index in range(len(self._names)) if self.holds_prose(index)]

    def unknown_prose(self) -> list[int]:
        """Return the columns that hold running text, but have no role."""
        return [index for index in self.unknown() if self.holds_prose(index)]

    def texts(self, index: int) -> list[str]:
        """Return a column as evidence: a cell that a row lacks is blank, and no error."""
        cells = (cells[index] if index < len(cells) else "" for _, cells in self.table.rows)
        return ["" if cell in (ABSENT, UNREADABLE) else one_line(cell) for cell in cells]

    def references_beside(self, index: int) -> list[int]:
        """Return the references that the table holds for one of its columns: an output, or the source."""
        if self.role(index) == "source":
            return self.every("reference") or self.with_role(TRANSLATION)
        named = self.with_role("post-edit", "reference")
        others = [other for other in named if other != index]
        return others or [other for other in self.with_role(TRANSLATION) if other != index]

    def has_several_engines(self) -> bool:
        """Whether it holds more than one raw output, all in one language."""
        outputs = self.with_role("hypothesis")
        languages = {language_of(self.table.header[index]) for index in outputs} - {None}
        return len(outputs) > 1 and len(languages) < 2

    def named(self, name: str) -> int:
        """The column with this name; or else with this number, language or role, or whose name ends so."""
        header, where = self.table.header, self.table.where
        found = [index for index, cell in enumerate(header) if cell == name]
        found = found or [
            index for index, cell in enumerate(self._names) if cell and cell == folded(name)
        ]
        if not found and name.isdecimal() and 0 < int(name[:9]) <= len(header):
            return int(name) - 1
        if not found and is_language(name) and role_of(name) != "hypothesis":
            found = [
                header.index(code) for code in best_matches(name, list(filter(is_language, header)))
            ]
        if not found and (role := _ALIASES.get(folded(name))):
            found = self.every(role) or (self.with_role(TRANSLATION) if role == "reference" else [])
        if not found:  # `content` for `response.message.content`
            found = [index for index, cell in enumerate(header) if cell.endswith(f".{name}")]
        if not found:
            raise InputError(f"{where}: {unknown_name_error('column', name, header)}")
        if len(found) > 1:
            raise choose_error(
                where, f"{name!r} could be any of {len(found)} columns", map(self.spelling, found)
            )
        return found[0]

    def spelling(self, index: int) -> str:
        """What picks this column after a #."""
        name = self.table.header[index]
        return name if name and self.table.header.count(name) == 1 else str(index + 1)

    def with_role(self, *roles: str) -> list[int]:
        taken = {index for indexes in self._chosen.values() for index in indexes}
        found = [
            index
            for index, role in sorted(self._roles.items())
            if role in roles and index not in taken
        ]
        if not self._lang or len(found) < 2 or not set(roles) <= set(TARGET_ROLES):
            return found
        languages = {index: language_of(self.table.header[index]) for index in found}
        if len(set(languages.values()) - {None}) > 1:
            wanted = best_matches(self._lang, [code for code in languages.values() if code])
            return [index for index in found if languages[index] in wanted] or found
        return found

    def every(self, role: str) -> list[int]:
        """A column called `Target` is the output, unless another plainly is; then it is the post-edit."""
        if role in self._chosen:
            return self._chosen[role]
        if role == "hypothesis":
            return self.with_role(role) or self.with_role(TRANSLATION)
        if role == "reference":
            has_output = self._chosen.get("hypothesis") or self.with_role("hypothesis")
            return self.with_role("post-edit", role) or (
                self.with_role(TRANSLATION) if has_output else []
            )
        if role == "score":
            return (
                self.with_role(role)
                or self.with_role("rater's score")
                or self.with_role(*_OTHER_SCORES)
            )
        return self.with_role(role)

    @cached_property
    def standings(self) -> Sequence[Standing]:
        """Of each row, or empty if the table does not tell."""
        if self.table.roles is not None:
            return self.table.standings
        raw, edited = self.every("hypothesis"), self.every("reference")
        return of_table(
            self.table.header,
            self.table.column,
            raw + edited if len(raw) == len(edited) == 1 else [],
        )

    def is_chosen(self, role: str) -> bool:
        return role in self._chosen

    def are_alternatives(self, indexes: Sequence[int]) -> bool:
        """Whether columns of references are rivals, as `Post-edit` and `Final` are, and not `ref 1` and `ref 2`."""
        if len(indexes) < 2:
            return False
        if self.table.roles is not None:
            return self.role(indexes[0]) == TRANSLATION
        stems = {
            self._names[index].rstrip("0123456789")
            for index in indexes
            if self.role(index) != "reference"
        }
        return (
            len(stems) > 1
            or len({language_of(self.table.header[index]) for index in indexes} - {None}) > 1
        )

    def find(self, role: str) -> int | None:
        """For a command that takes --column."""
        found = self.every(role)
        if len(found) > 1:
            raise self.ambiguous(role, found)
        return found[0] if found else None

    def ambiguous(self, role: str, found: Sequence[int]) -> InputError:
        names = [self.table.header[index] for index in found]
        both = (
            ", or pass --harmonic-mean"
            if {"adequacy", "fluency"} <= set(map(folded, names))
            else ""
        )
        return InputError(
            f"{self.table.where}: the {role} could be any of the columns {', '.join(map(repr, names))};"
            f" choose with --column {role}=NAME{both}"
        )

    def require(self, role: str, otherwise: str = "") -> int:
        found = self.find(role)
        if found is None:
            raise InputError(
                f"{self.table.where}: no {role} column among {', '.join(map(repr, self.table.header[:30]))};"
                f" name it with --column {role}=NAME{otherwise}"
            )
        return found
