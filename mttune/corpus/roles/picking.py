"""Picking the column of a table to use in a role, when the user has not named one.

The roles are "hypothesis" (system output), "reference", "source" and so on. The role TRANSLATION is
for a name such as `Target`, which may be either output or a post-edit. An "unknown" column has no
role. `Table.roles` is None unless the format itself fixes the roles, as XLIFF does.

Names decide first. Comparison with the texts that were already read can overrule them. The
"overlap" of two texts is the Jaccard index of their character trigrams.

Columns are identified by index. `Columns.with_role` returns those that have a role, and `for_role`
falls back on the best substitute, such as a TRANSLATION for the output. TARGET_ROLES are the roles
of text in the target language. `Columns.spelling` gives the PART of `FILE#PART` that picks a
column, and `choice_error` makes an error that lists such choices.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from mttune.corpus.formats.column_names import TRANSLATION, language_of
from mttune.corpus.formats.recognise import AS_TEXT
from mttune.corpus.formats.table import choice_error
from mttune.corpus.resemblance import even_sample, mean_overlap, overlap, trigrams, without_spaces
from mttune.corpus.roles.columns import ROLE_DISPLAY_NAMES, TARGET_ROLES, Columns
from mttune.errors import InputError
from mttune.support.messages import notice

EVERY_OUTPUT = "*"  # `FILE#*` picks every column of output

# With fewer distinct segments, an output may equal its references simply by being correct.
_MIN_DISTINCT_SEGMENTS = 3
# A column with this share of the references' segments may be a differently cleaned copy of them.
_NEAR_COPY_SHARE = 0.9
# Two columns with at least this mean overlap are translations of the same text.
_SAME_TEXT_OVERLAP = 0.2
# With less than this, they are in different languages or about different things.
_UNRELATED_OVERLAP = 0.1
# A system's output fills at least this share of rows, unlike memory matches or a reviewer's notes.
_FILLED_SHARE = 0.9
# A text overlaps this many times more with one in its own language than with its translation.
_SAME_LANGUAGE_RATIO = 1.5


@dataclass(frozen=True)
class KnownTexts:
    """The texts that a command has already read, to compare the next table's columns with."""

    sources: Sequence[str | None] = ()
    references: Sequence[str | None] = ()
    reference_files: Sequence[str] = ()  # the names of the files that the references came from

    @cached_property
    def source_set(self) -> frozenset[str]:
        """The distinct sources, without white space."""
        return frozenset(map(without_spaces, self.sources))

    @cached_property
    def reference_set(self) -> frozenset[str]:
        """The distinct references, without white space."""
        return frozenset(map(without_spaces, self.references))


def pick_columns(columns: Columns, role: str, known: KnownTexts) -> list[int]:
    """Return the columns to use in a role. Only references may have more than one.

    Raise InputError, with a list of the choices, if the table is ambiguous.
    """
    if role == "hypothesis" and known.references and columns.table.roles is None:
        output = _output_by_content(columns, known)
        if output is not None:
            return [output]

    indexes = _columns_by_name(columns, role, known.reference_files) or _only_candidate(
        columns, role
    )
    if role == "reference" and indexes:
        return require_unambiguous_references(columns, indexes)
    if len(indexes) == 1:
        if role == "hypothesis" and known.references and columns.is_direction_assumed:
            _check_direction(columns, indexes[0], known)
        return indexes
    raise _no_single_column_error(columns, role, indexes)


def require_unambiguous_references(
    columns: Columns, references: list[int], extra_advice: str = ""
) -> list[int]:
    """Return `references`, or raise InputError if the user must choose one of these columns.

    That is so for alternatives, such as `Post-edit` and `Final`, but not for multiple references,
    such as `ref 1` and `ref 2`. `extra_advice` is added to the error.
    """
    if columns.are_alternatives(references):
        raise _which_column_error(columns, "reference", references, extra_advice)
    return references


def _which_column_error(
    columns: Columns, role: str, indexes: Iterable[int], extra_advice: str = ""
) -> InputError:
    """Return the error that asks the user which of these columns has the role."""
    table = columns.table
    if not table.header:
        return InputError(f"{table.where} is empty")
    offered = list(indexes)
    advice = extra_advice
    languages = {language_of(table.header[index]) for index in offered} - {None}
    if len(languages) > 1 and role != "source":
        advice += ", or name the target language with --lang"
    elif role == "hypothesis" and len(offered) > 1 and offered == columns.for_role(role):
        advice += f", or '{table.where}#{EVERY_OUTPUT}' for all of them"
    if table.header[0] == "1":  # the columns of a table without a header are named by number
        advice += (
            f"; it has no header. If it has one segment per line, write '{table.where}#{AS_TEXT}'"
        )

    word = ROLE_DISPLAY_NAMES.get(role, role)
    if table.roles is None:
        problem = (
            f"this is a table ({table.format}), and it is not clear which column is the {word}"
        )
    else:
        problem = f"it is not clear which part of this {table.format} file is the {word}"
    return choice_error(table.where, problem, map(columns.spelling, offered), advice)


def _check_direction(columns: Columns, output: int, known: KnownTexts) -> None:
    """Raise InputError if the references resemble the assumed source more than the output.

    This is for a table whose source was chosen only as the first of its two languages. `output` is
    the column that was picked as the output.
    """
    source = columns.with_role("source")[0]
    references = trigrams(" ".join(filter(None, even_sample(known.references))))
    source_overlap = overlap(references, trigrams(" ".join(even_sample(columns.texts(source)))))
    output_overlap = overlap(references, trigrams(" ".join(even_sample(columns.texts(output)))))
    if source_overlap > _SAME_LANGUAGE_RATIO * output_overlap:
        source_name = columns.table.header[source]
        output_name = columns.table.header[output]
        raise InputError(
            f"{columns.table.where}: it was read as {source_name} into {output_name},"
            f" but the references are far more like its {source_name};"
            f" name the target language with --lang {language_of(source_name)},"
            f" or --lang {language_of(output_name)}"
        )


def _columns_by_name(columns: Columns, role: str, reference_files: Sequence[str]) -> list[int]:
    """Return the columns that have a role by their name or by the file's format.

    `reference_files` names the files that the references were read from, if any have been.
    """
    table = columns.table
    indexes = columns.for_role(role)
    are_references_elsewhere = reference_files and table.where not in reference_files
    if role == "hypothesis" and table.roles is not None and are_references_elsewhere:
        # This CAT file is then the copy from before post-editing, so its target is the output.
        return columns.with_role(TRANSLATION) or indexes
    return indexes


def _only_candidate(columns: Columns, role: str) -> list[int]:
    """Return the only column that could have a role that no name gives, or an empty list."""
    table = columns.table
    unknown = columns.unknown_prose()
    translations = columns.with_role(*TARGET_ROLES)

    # A file's only translation serves in whichever role the file was given.
    if role in ("hypothesis", "reference") and translations and not unknown:
        if len(translations) > 1:
            raise _which_column_error(columns, role, translations)
        return translations
    has_one_translation = len(translations) == 1
    if (
        role == "reference"
        and has_one_translation
        and _is_only_translation(columns, translations[0])
    ):
        return translations

    if len(table.header) == 1 and (table.roles is None or role == "source"):
        holds_keys = columns.role(0) == "id" and not columns.holds_prose(0)
        if holds_keys and role != "document":
            return []  # an export that lacks its text
        return [0]

    # A subtitle file has one text, and does not say whether it is a source or a translation.
    text_roles = set(table.roles or ()) - {"segment", "line", "document"}
    if role == "source" and text_roles == {TRANSLATION}:
        return columns.with_role(TRANSLATION)

    # If no column is named as text, the only one that holds sentences is taken.
    has_named_text = translations or columns.with_role("source")
    if role != "document" and len(unknown) == 1 and not has_named_text:
        return unknown
    return []


def _is_only_translation(columns: Columns, index: int) -> bool:
    """Return whether a column has the role TRANSLATION, and no unknown column resembles it.

    An unknown column that did resemble it could be its post-edit.
    """
    if columns.role(index) != TRANSLATION:
        return False
    own = columns.texts(index)
    others = map(columns.texts, columns.unknown_prose())
    return all(mean_overlap(zip(own, other, strict=True)) < _UNRELATED_OVERLAP for other in others)


def _no_single_column_error(columns: Columns, role: str, indexes: list[int]) -> InputError:
    """Return the error for a role that has several candidate columns in `indexes`, or none."""
    table = columns.table
    if indexes:
        return _which_column_error(columns, role, indexes)
    if table.roles is not None and not columns.with_role("other match", *TARGET_ROLES):
        lack = "is translated" if role in TARGET_ROLES else f"has any {role}"
        return InputError(f"{table.where}: none of its {len(table.rows):,} segments {lack}")

    # Offer every column that may hold text.
    # "other match" is an earlier translation or a memory match, and "other language" a further
    # language of a TMX file. A "label" is named like a translation, but holds names or paths.
    roles = [*TARGET_ROLES, "other match", "other language", "label"]
    if table.roles is None or role not in TARGET_ROLES:
        roles.append("source")  # a column's name can be wrong about this, but a format cannot
    unknown = [index for index in columns.without_role() if not columns.holds_numbers(index)]
    every_column = range(len(table.header))
    offered = [index for index in every_column if index in unknown or columns.role(index) in roles]
    return _which_column_error(columns, role, offered or every_column)


def _output_by_content(columns: Columns, known: KnownTexts) -> int | None:
    """Return the real output column, if the one that is named like output holds references.

    This is common in evaluation logs. The output is then the one other column that translates the
    same text. Return None if the content does not contradict the names, and raise InputError if it
    does but leaves the output unclear.
    """
    table = columns.table
    named = columns.for_role("hypothesis") or columns.with_role(*TARGET_ROLES)
    unknown = columns.unknown_prose()
    if not named or len(named) + len(unknown) < 2:
        return None
    shares = {index: _share_among_references(columns, index, known) for index in [*named, *unknown]}
    suspect = max(named, key=shares.__getitem__)  # the named column most like the references
    name = table.header[suspect]
    is_near_copy = shares[suspect] >= _NEAR_COPY_SHARE
    if not is_near_copy:
        # A log's lower-case `target` holds references, even if other ones were given. A
        # spreadsheet's `Target` does not.
        is_unknown_the_source = len(unknown) == 1 and not columns.with_role("source")
        if name != "target" or len(named) > 1 or is_unknown_the_source:
            return None

    not_references = [index for index, share in shares.items() if share < 1]
    candidates = other_translations(columns, suspect, not_references)
    if not candidates:
        return None
    is_called_output = columns.role(suspect) == "hypothesis"
    if shares[suspect] == 1 and len(candidates) == 1 and not is_called_output:
        notice(
            f"{table.where}: {name!r} holds the references,"
            f" so {table.header[candidates[0]]!r} is taken as the output"
        )
        return candidates[0]
    if not is_near_copy:
        raise _which_column_error(columns, "hypothesis", [suspect, *candidates])
    problem = (
        f"{name!r} is the same as the references, so it is not clear which column is the output"
    )
    raise choice_error(table.where, problem, map(columns.spelling, [*candidates, suspect]))


def _share_among_references(columns: Columns, index: int, known: KnownTexts) -> float:
    """Return the share of distinct segments that a column and the references have in common.

    The share is of the smaller of the two sets. It is 0 if that set is too small to judge.
    """
    texts = set(map(without_spaces, columns.texts(index))) - {""}
    references = known.reference_set - {""}
    if min(len(texts), len(references)) < _MIN_DISTINCT_SEGMENTS:
        return 0.0
    # The references may lack rows that were left out, and the table rows that were not run.
    return len(texts & references) / min(len(texts), len(references))


def other_translations(columns: Columns, index: int, candidates: Iterable[int]) -> list[int]:
    """Return the candidate columns that translate the same text as column `index`.

    A candidate is skipped if it is identical to that column or to an earlier result, or has many
    more blanks.

    Columns translate the same text if their mean overlap, row by row, is high enough.
    """
    texts = columns.texts(index)
    min_filled = _FILLED_SHARE * (len(texts) - texts.count(""))
    seen = [texts]
    translations = []
    for candidate in candidates:
        cells = columns.texts(candidate)
        if cells in seen or len(cells) - cells.count("") < min_filled:
            continue
        if mean_overlap(zip(texts, cells, strict=True)) >= _SAME_TEXT_OVERLAP:
            seen.append(cells)
            translations.append(candidate)
    return translations
