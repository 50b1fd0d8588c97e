"""Assigning a role to each column of a table, and looking columns up by role or by name.

A role says what a column holds, such as "source", "hypothesis" (system output), "reference",
"score" or "document". The role TRANSLATION is for a name such as `Target` or `German`, which may be
either the output or the post-edit.

A format such as XLIFF fixes the roles itself, in `Table.roles`. If that is None, as for a
spreadsheet, they are inferred from the columns' names and cells. Columns are identified by their
index. A `folded` name is in lower case, without spaces or punctuation.

`role_of` and `language_of` judge a column by its name alone. A cell is ABSENT if the file lacks it,
and UNREADABLE if it shows an error or is struck out. The role "label" is for a column that is named
like a translation but holds names or paths, and "other language" for a language of a TMX file that
is neither the source nor the target.
"""

import re
from collections.abc import Mapping, Sequence, Set
from functools import cached_property
from itertools import islice

from mttune.corpus.formats.column_names import TRANSLATION, folded, language_of, role_of
from mttune.corpus.formats.numbers import is_score
from mttune.corpus.formats.status import SegmentStatus, table_statuses
from mttune.corpus.formats.table import ABSENT, UNREADABLE, Table, choice_error, one_line
from mttune.corpus.languages import best_matches, is_language
from mttune.corpus.resemblance import even_sample, without_spaces
from mttune.errors import InputError, unknown_name_error

# The roles that --column can assign.
ROLES = (
    "hypothesis",
    "reference",
    "source",
    "score",
    "system",
    "segment",
    "document",
    "annotator",
    "ranking",
    "adequacy",
    "fluency",
    "severity",
    "category",
    "domain",
)
# The roles of text in the target language.
TARGET_ROLES = ("hypothesis", "post-edit", "reference", TRANSLATION)
# What messages call a role, where that differs from its name in the code.
ROLE_DISPLAY_NAMES = {"hypothesis": "output"}

# These roles serve as the score if no column is named as a score.
_OTHER_SCORES = ("adequacy", "fluency", "rank", "effort")
# In these published data sets, the names of two columns suggest the same role. Each entry has the
# folded names that identify the data set, and the column to use for the role.
_PUBLISHED_HEADERS = [
    # WMT quality estimation.
    ({"mean", "zmean", "zscores"}, {"score": "zmean"}),
    # WMT MQM, where doc_id numbers the segments of a document.
    ({"doc", "docid", "severity"}, {"document": "doc"}),
    ({"globalsegid", "docsegid"}, {"segment": "globalsegid"}),
]
# The words that pick a column by its role in `FILE#PART`, whatever the column is called.
_ROLE_ALIASES = {
    **dict.fromkeys(["mt", "raw", "hyp", "hypothesis", "output"], "hypothesis"),
    **dict.fromkeys(["pe", "postedit", "ref", "reference", "target"], "reference"),
    **dict.fromkeys(["src", "source"], "source"),
    **dict.fromkeys(["doc", "docs", "document"], "document"),
}
_ROWS_SAMPLED = 200  # the number of non-blank cells from which a column's content is judged
_MAX_NAMES_SHOWN = 30  # column names in an error message

# A column of labels, such as engine names, repeats a few short values.
_MIN_LABEL_ROWS = 5
_MAX_DISTINCT_LABEL_SHARE = 0.25
_MAX_LABEL_CHARACTERS = 40
# A location in source code, such as `main.c:12` or `src/main.c`.
_PATH = re.compile(r"[\w./\\-]+\.[A-Za-z]\w{0,5}:\d+|\S*\w[/\\][\w-]+\.[A-Za-z]\w{0,5}$", re.ASCII)
_DATE_AND_TIME = re.compile(r"[\d./-]{6,10},? [\d:.+-]+(?: ?[A-Za-z]{1,4})?")
# A column holds the source if more than this share of its cells are in the separate source file.
_SOURCE_SHARE = 0.8


class Columns:
    """The roles of a table's columns. The user's choices override the format and the names."""

    def __init__(
        self,
        table: Table,
        chosen: Mapping[str, str] | None = None,
        lang: str | None = None,
        given_sources: Set[str] = frozenset(),
    ) -> None:
        """Assign the roles.

        `chosen` maps roles to column names, as given with --column. `lang` is the target language.
        `given_sources` are the segments of a separate source file, with white space removed by
        `without_spaces`.
        """
        self.table = table
        self._lang = lang
        self._names = [folded(name) for name in table.header]
        if table.roles is None:
            self._roles = self._roles_by_name()
        else:
            self._roles = {
                index: role for role, indexes in table.roles.items() for index in indexes
            }
        self._chosen: dict[str, list[int]] = {}  # the columns that were picked explicitly, by role

        # Set if `given_sources` turned out to be in what the table calls its target language.
        self.is_reversed = False
        if given_sources and self._has_language_columns:
            self._reassign_source(given_sources)

        for role, names in (chosen or {}).items():
            if role not in ROLES:
                raise unknown_name_error("column role", role, ROLES)
            self._chosen[role] = self._parse_column_list(names)
        for identifying_names, choices in _PUBLISHED_HEADERS:
            if identifying_names <= set(self._names):
                defaults = {role: [self._names.index(name)] for role, name in choices.items()}
                self._chosen = defaults | self._chosen

    def _parse_column_list(self, names: str) -> list[int]:
        """Return the columns in a comma-separated list. A single name may also contain commas."""
        if names and names in self.table.header:
            return [self.named(names)]
        return [self.named(name) for name in names.split(",") if name.strip()]

    @property
    def _has_language_columns(self) -> bool:
        """Whether any language could be the source, as in a spreadsheet or TMX but not XLIFF."""
        return self.table.roles is None or self.table.format == "TMX"

    @property
    def is_direction_assumed(self) -> bool:
        """Whether the source is merely the first of two languages, with no --lang given."""
        sources = self.with_role("source")
        if self._lang or not self._has_language_columns or len(sources) != 1:
            return False
        return role_of(self.table.header[sources[0]]) == TRANSLATION

    @property
    def wanted_lang(self) -> str | None:
        """The target language that the user gave, if any."""
        return self._lang

    def language(self, index: int) -> str | None:
        """Return the language of a column of translations, from its name or else from its file."""
        in_name = language_of(self.table.header[index]) if self._has_language_columns else None
        return in_name or self.table.lang

    def _roles_by_name(self) -> dict[int, str]:
        """Return the role that each column's name suggests, corrected by what its cells hold."""
        roles = {}
        for index, name in enumerate(self.table.header):
            if role := role_of(name):
                roles[index] = role
        self._correct_by_content(roles)

        # If even the source is a few short values, then such values can be its translations.
        sources = [index for index, role in roles.items() if role == "source"]
        if not any(map(self._holds_labels, sources)):
            roles |= {index: "label" for index in roles if self._is_misnamed_label(index, roles)}

        # With no source column, as in `English | German`, the first language is the source.
        translations = [index for index, role in roles.items() if role in TARGET_ROLES]
        if sources or len(translations) < 2:
            return roles
        first = translations[0]
        name = self.table.header[first]
        is_target_language = self._lang and best_matches(self._lang, [name])
        names_language = roles[first] == TRANSLATION and is_language(name.partition("(")[0])
        if names_language and not is_target_language:
            roles[first] = "source"
        return roles

    def _correct_by_content(self, roles: dict[int, str]) -> None:
        """Change or delete, in place, the roles that the columns' cells contradict."""
        for index, role in list(roles.items()):
            if role in TARGET_ROLES:
                # `PE (seconds)` is not a post-edit, if another `PE` column holds the text.
                is_numeric = self.holds_numbers(index)
                if is_numeric and any(self._is_text_in_role(other, role) for other in roles):
                    del roles[index]
            elif role == "score":
                # `Human` may hold human translations, rather than human scores.
                if self._names[index] in ("human", "label") and self._holds_sentences(index):
                    roles[index] = "reference"
            elif role == "rater's score":
                # `Rater 1` may hold the names of raters.
                if not self.holds_numbers(index):
                    roles[index] = "annotator"
            elif role == "segment" and self.holds_prose(index):
                # `Segment` may hold text, rather than ids.
                del roles[index]

    def _is_misnamed_label(self, index: int, roles: Mapping[int, str]) -> bool:
        """Return whether a column named like a translation holds labels, and another has the text.

        For example, `MT` may name the engine, and `Reference` a location in source code.

        `roles` has the role so far of each column that has one.
        """
        if roles[index] not in TARGET_ROLES or not self._holds_labels(index):
            return False
        with_sentences = []
        for other in range(len(self._names)):
            if other != index and roles.get(other) != "source" and self._holds_sentences(other):
                with_sentences.append(other)
        if any(self._share_words(index, other) for other in with_sentences):
            return False
        return any(roles.get(other) in (None, TRANSLATION) for other in with_sentences)

    def _reassign_source(self, given_sources: Set[str]) -> None:
        """If one translation column holds the given source text, swap its role with the source.

        The former source becomes a TRANSLATION, and `is_reversed` is set.
        """

        def holds_source(index: int) -> bool:
            """Return whether most of a column's cells are among the given sources."""
            sample = self.sample(index)
            matches = sum(without_spaces(cell) in given_sources for cell in sample)
            return matches > _SOURCE_SHARE * len(sample)

        old_sources = self.with_role("source")
        translations = self.with_role(*TARGET_ROLES, "other language")
        if any(map(holds_source, old_sources)) or len(old_sources) + len(translations) < 2:
            return
        # A column of output stays output, even if the engine only copied its source.
        candidates = [index for index in translations if self.role(index) != "hypothesis"]
        new_sources = list(filter(holds_source, candidates))
        if len(new_sources) != 1:
            return
        self.is_reversed = True
        for index in old_sources:
            self._roles[index] = TRANSLATION
        self._roles[new_sources[0]] = "source"

    def _is_text_in_role(self, index: int, role: str) -> bool:
        """Return whether a column's name suggests this role, and its cells are not all numbers."""
        return role_of(self.table.header[index]) == role and not self.holds_numbers(index)

    def sample(self, index: int) -> list[str]:
        """Return the first `_ROWS_SAMPLED` cells of a column that are readable and not blank."""
        cells = (cells[index] for _, cells in self.table.rows if index < len(cells))
        filled = (cell for cell in cells if cell.strip() and cell not in (ABSENT, UNREADABLE))
        return list(islice(filled, _ROWS_SAMPLED))

    def holds_numbers(self, index: int) -> bool:
        """Return whether a column is not empty, and its sampled cells are numbers or like `n/a`."""
        sample = self.sample(index)
        return bool(sample) and all(map(is_score, sample))

    def holds_prose(self, index: int) -> bool:
        """Return whether most cells of a column have several words, or non-ASCII text.

        The second test covers scripts that have no spaces between words.
        """
        sample = self.sample(index)
        phrases = [cell for cell in sample if " " in cell.strip() or not cell.isascii()]
        # A date and a time have a space too.
        with_words = [cell for cell in phrases if not _DATE_AND_TIME.fullmatch(cell)]
        return 2 * len(with_words) > len(sample) and not self.holds_numbers(index)

    def _holds_sentences(self, index: int) -> bool:
        """Return whether a column holds prose, and most of its cells differ."""
        sample = self.sample(index)
        return 2 * len(set(sample)) > len(sample) and self.holds_prose(index)

    def _holds_labels(self, index: int) -> bool:
        """Return whether a column repeats a few short values, or holds only file paths."""
        sample = self.sample(index)
        if len(sample) < _MIN_LABEL_ROWS:
            return False
        are_few = len(set(sample)) <= _MAX_DISTINCT_LABEL_SHARE * len(sample)
        are_short = max(map(len, sample)) <= _MAX_LABEL_CHARACTERS
        return (are_few and are_short) or all(map(_PATH.match, sample))

    def _share_words(self, index: int, other: int) -> bool:
        """Return whether two columns share a word in most rows, as two translations would."""
        rows = even_sample(list(zip(self.texts(index), self.texts(other), strict=True)))
        sharing = [first for first, second in rows if set(first.split()) & set(second.split())]
        return 2 * len(sharing) > len(rows)

    def role(self, index: int) -> str | None:
        """Return the role that the format or its name gives a column, ignoring --column."""
        return self._roles.get(index)

    def without_role(self) -> list[int]:
        """Return the columns that are not empty, but have no role."""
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
        return [index for index in self.without_role() if self.holds_prose(index)]

    def texts(self, index: int) -> list[str]:
        """Return a column's cells, with "" for any that is missing or unreadable.

        Unlike `Table.column`, this raises no error for a short row, so it suits comparing columns
        that may not be used.

        Line breaks inside a cell become spaces.
        """
        cells = (cells[index] if index < len(cells) else "" for _, cells in self.table.rows)
        return ["" if cell in (ABSENT, UNREADABLE) else one_line(cell) for cell in cells]

    def references_for(self, index: int) -> list[int]:
        """Return the columns that hold references for column `index`, an output or the source.

        Columns named as references or post-edits are preferred to those with the role TRANSLATION.
        """
        if self.role(index) == "source":
            return self.for_role("reference") or self.with_role(TRANSLATION)
        named = self.with_role("post-edit", "reference")
        others = [other for other in named if other != index]
        return others or [other for other in self.with_role(TRANSLATION) if other != index]

    def has_several_engines(self) -> bool:
        """Return whether the table has several columns of raw output, all in one language."""
        outputs = self.with_role("hypothesis")
        languages = {language_of(self.table.header[index]) for index in outputs} - {None}
        return len(outputs) > 1 and len(languages) < 2

    def named(self, name: str) -> int:
        """Return the column that the user's `name` picks. Raise InputError unless it picks one.

        In order of preference, `name` is the exact name, the folded name, a number from 1, a
        language, a role, or the last part of a nested field's name.
        """
        header = self.table.header
        matches = [index for index, heading in enumerate(header) if heading == name]
        if not matches and folded(name):
            matches = [index for index, other in enumerate(self._names) if other == folded(name)]
        # Only the first digits are tested, since `int` refuses a very long number.
        if not matches and name.isdecimal() and 0 < int(name[:9]) <= len(header):
            return int(name) - 1
        # `mt` means the output, although it is also the code for Maltese.
        if not matches and is_language(name) and role_of(name) != "hypothesis":
            languages = list(filter(is_language, header))
            matches = [header.index(language) for language in best_matches(name, languages)]
        if not matches and folded(name) in _ROLE_ALIASES:
            role = _ROLE_ALIASES[folded(name)]
            matches = self.for_role(role)
            if not matches and role == "reference":
                matches = self.with_role(TRANSLATION)
        if not matches:  # `content` for `response.message.content`
            matches = [
                index for index, heading in enumerate(header) if heading.endswith(f".{name}")
            ]

        if not matches:
            raise InputError(f"{self.table.where}: {unknown_name_error('column', name, header)}")
        if len(matches) > 1:
            problem = f"{name!r} could be any of {len(matches)} columns"
            raise choice_error(self.table.where, problem, map(self.spelling, matches))
        return matches[0]

    def spelling(self, index: int) -> str:
        """Return the PART of `FILE#PART` that picks a column: its name if unique, or its number."""
        name = self.table.header[index]
        return name if name and self.table.header.count(name) == 1 else str(index + 1)

    def with_role(self, *roles: str) -> list[int]:
        """Return the columns that have any of these roles, except those picked explicitly.

        If they are translations into several languages, prefer those in the target language.
        """
        picked = {index for indexes in self._chosen.values() for index in indexes}
        matches = [
            index
            for index, role in sorted(self._roles.items())
            if role in roles and index not in picked
        ]
        if not self._lang or len(matches) < 2 or not set(roles) <= set(TARGET_ROLES):
            return matches
        languages = {index: language_of(self.table.header[index]) for index in matches}
        if len(set(languages.values()) - {None}) > 1:
            wanted = best_matches(self._lang, [code for code in languages.values() if code])
            return [index for index in matches if languages[index] in wanted] or matches
        return matches

    def for_role(self, role: str) -> list[int]:
        """Return the columns to use for a role: the user's choice, or else the best available.

        A column such as `Target` is the output, unless another column is named as output. Then it
        is the post-edit.
        """
        if role in self._chosen:
            return self._chosen[role]
        if role == "hypothesis":
            return self.with_role(role) or self.with_role(TRANSLATION)
        if role == "reference":
            references = self.with_role("post-edit", role)
            has_output = self._chosen.get("hypothesis") or self.with_role("hypothesis")
            if not references and has_output:
                return self.with_role(TRANSLATION)
            return references
        if role == "score":
            return (
                self.with_role(role)
                or self.with_role("rater's score")
                or self.with_role(*_OTHER_SCORES)
            )
        return self.with_role(role)

    @cached_property
    def statuses(self) -> Sequence[SegmentStatus]:
        """The review state and origin of each row. Empty if the table does not record them."""
        if self.table.roles is not None:
            return self.table.statuses
        outputs = self.for_role("hypothesis")
        post_edits = self.for_role("reference")
        # If there is one of each, comparing them shows which rows were edited.
        output_and_post_edit = outputs + post_edits if len(outputs) == len(post_edits) == 1 else []
        return table_statuses(self.table.header, self.table.column, output_and_post_edit)

    def is_chosen(self, role: str) -> bool:
        """Return whether the user, or a known data set's header, fixed the columns for a role."""
        return role in self._chosen

    def are_alternatives(self, indexes: Sequence[int]) -> bool:
        """Return whether only one of these columns can be the reference.

        That holds for `Post-edit` and `Final`, or for different languages. In contrast, `ref 1` and
        `ref 2` are multiple references.
        """
        if len(indexes) < 2:
            return False
        if self.table.roles is not None:
            # Several such columns are a TMX file's languages, when its target is undecided.
            return self.role(indexes[0]) == TRANSLATION
        post_edits = [index for index in indexes if self.role(index) != "reference"]
        # Names that differ only by a final number, such as `PE 1` and `PE 2`, share a stem.
        stems = {self._names[index].rstrip("0123456789") for index in post_edits}
        if len(stems) > 1:
            return True
        languages = {language_of(self.table.header[index]) for index in indexes} - {None}
        return len(languages) > 1

    def find(self, role: str) -> int | None:
        """Return the column for a role, or None. Raise InputError if there are several."""
        indexes = self.for_role(role)
        if len(indexes) > 1:
            raise self.ambiguity_error(role, indexes)
        return indexes[0] if indexes else None

    def ambiguity_error(self, role: str, indexes: Sequence[int]) -> InputError:
        """Return the error that asks the user to choose one of these columns with --column."""
        names = [self.table.header[index] for index in indexes]
        choices = ", ".join(map(repr, names))
        advice = f"choose with --column {role}=NAME"
        if {"adequacy", "fluency"} <= set(map(folded, names)):
            advice += ", or pass --harmonic-mean"
        return InputError(
            f"{self.table.where}: the {role} could be any of the columns {choices}; {advice}"
        )

    def require(self, role: str, otherwise: str = "") -> int:
        """Return the column for a role, or raise InputError with `otherwise` as further advice."""
        index = self.find(role)
        if index is None:
            names = ", ".join(map(repr, self.table.header[:_MAX_NAMES_SHOWN]))
            raise InputError(
                f"{self.table.where}: no {role} column among {names};"
                f" name it with --column {role}=NAME{otherwise}"
            )
        return index
