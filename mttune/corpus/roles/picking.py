"""Picking the column that a table stands for: by its name, and then against the command's other text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from mttune.corpus.formats.column_names import TRANSLATION, language_of
from mttune.corpus.formats.recognise import AS_TEXT
from mttune.corpus.formats.table import choose_error
from mttune.corpus.resemblance import mean_overlap, overlap, spread, squeezed, trigrams
from mttune.corpus.roles.columns import TARGET_ROLES, WORDS, Columns
from mttune.errors import InputError
from mttune.support.messages import notice

EVERY_OUTPUT = "*"

# With fewer different segments, an output may equal its references by merit.
_FEWEST_TELLING = 3
# A column with this share of the references' segments may be a copy that was tidied otherwise.
_NEAR_COPY_SHARE = 0.9
# Columns with this trigram overlap, row for row, hold two translations of one text.
_RIVAL_OVERLAP = 0.2
# With less than this, they are in different languages or about different things.
_UNLIKE_OVERLAP = 0.1
# A system's output fills nearly every row, unlike a memory's matches or a reviewer's notes.
_FILLED_SHARE = 0.9
# A text shares this many times more trigrams with one in its own language than with its translation.
_DIRECTION_LEAD = 1.5


@dataclass(frozen=True)
class Known:
    """What a command has read already, against which the next table's columns are compared."""

    sources: Sequence[str | None] = ()
    references: Sequence[str | None] = ()
    reference_files: Sequence[str] = ()

    @cached_property
    def source_set(self) -> frozenset[str]:
        return frozenset(map(squeezed, self.sources))

    @cached_property
    def reference_set(self) -> frozenset[str]:
        return frozenset(map(squeezed, self.references))


def pick_columns(columns: Columns, role: str, known: Known) -> list[int]:
    """Return the one plain reading of a table in this role, or raise an error that lists the choices."""
    if role == "hypothesis" and known.references and columns.table.roles is None:
        output = _output_beside_references(columns, known)
        if output is not None:
            return [output]

    found = _columns_by_name(columns, role, known.reference_files) or _only_candidate(columns, role)
    if role == "reference" and found:
        return without_rivals(columns, found)
    if len(found) == 1:
        if role == "hypothesis" and known.references and columns.is_direction_assumed:
            _check_direction(columns, found[0], known)
        return found
    raise _no_plain_reading(columns, role, found)


def without_rivals(columns: Columns, references: list[int], how: str = "") -> list[int]:
    """Return these columns of references, unless they are alternatives of which the user must choose."""
    if columns.are_alternatives(references):
        raise which_column(columns, "reference", references, how)
    return references


def which_column(columns: Columns, role: str, indexes: Iterable[int], how: str = "") -> InputError:
    """Return the error that asks which of these columns has the role."""
    table = columns.table
    offered = list(indexes)
    advice = how
    languages = {language_of(table.header[index]) for index in offered} - {None}
    if len(languages) > 1 and role != "source":
        advice += ", or name the target language with --lang"
    elif role == "hypothesis" and len(offered) > 1 and offered == columns.every(role):
        advice += f", or '{table.where}#{EVERY_OUTPUT}' for all of them"
    if table.header[0] == "1":
        advice += (
            f"; it has no header. If it is one segment a line, write '{table.where}#{AS_TEXT}'"
        )

    word = WORDS.get(role, role)
    if table.roles is None:
        problem = (
            f"this is a table ({table.format}), and it is not plain which column is the {word}"
        )
    else:
        problem = f"it is not plain which part of this {table.format} file is the {word}"
    return choose_error(table.where, problem, map(columns.spelling, offered), advice)


def _check_direction(columns: Columns, output: int, known: Known) -> None:
    """Refuse a table of two languages whose first, the supposed source, is that of the references."""
    source = columns.with_role("source")[0]
    references = trigrams(" ".join(filter(None, spread(known.references))))
    with_source, with_output = (
        overlap(references, trigrams(" ".join(spread(columns.texts(index)))))
        for index in (source, output)
    )
    if with_source > _DIRECTION_LEAD * with_output:
        first, second = (columns.table.header[index] for index in (source, output))
        raise InputError(
            f"{columns.table.where}: it reads as {first} into {second}, but the references are far more like its"
            f" {first}; name the target language with --lang {language_of(first)}, or --lang {language_of(second)}"
        )


def _columns_by_name(columns: Columns, role: str, reference_files: Sequence[str]) -> list[int]:
    table = columns.table
    found = columns.every(role)
    if (
        role == "hypothesis"
        and table.roles is not None
        and reference_files
        and table.where not in reference_files
    ):
        # Beside another file's references, a CAT file is the copy from before editing.
        return columns.with_role(TRANSLATION) or found
    return found


def _only_candidate(columns: Columns, role: str) -> list[int]:
    """Return the column that must be meant where no name gives the role, or none."""
    table = columns.table
    prose = columns.unknown_prose()
    translations = columns.with_role(*TARGET_ROLES)
    if role in ("hypothesis", "reference") and translations and not prose:
        if len(translations) > 1:
            raise which_column(columns, role, translations)
        return translations  # a file with one translation is what it is given as
    if (
        role == "reference"
        and len(translations) == 1
        and _is_only_translation(columns, translations[0])
    ):
        return translations
    if len(table.header) == 1 and (table.roles is None or role == "source"):
        holds_keys = columns.role(0) == "id" and not columns.holds_prose(0)
        if holds_keys and role != "document":
            return []  # an export that lacks its text
        return [0]
    if role == "source" and set(table.roles or ()) - {"segment", "line", "document"} == {
        TRANSLATION
    }:
        return columns.with_role(TRANSLATION)  # subtitles do not say which side they are
    if (
        role != "document"
        and len(prose) == 1
        and not translations
        and not columns.with_role("source")
    ):
        return prose
    return []


def _is_only_translation(columns: Columns, index: int) -> bool:
    """Whether a column is called a translation, and no unknown column can be a post-edit of it."""
    if columns.role(index) != TRANSLATION:
        return False
    own = columns.texts(index)
    others = map(columns.texts, columns.unknown_prose())
    return all(mean_overlap(zip(own, other, strict=True)) < _UNLIKE_OVERLAP for other in others)


def _no_plain_reading(columns: Columns, role: str, found: list[int]) -> InputError:
    table = columns.table
    if found:
        return which_column(columns, role, found)
    if table.roles is not None and not columns.with_role("other match", *TARGET_ROLES):
        lack = "is translated" if role in TARGET_ROLES else f"has any {role}"
        return InputError(f"{table.where}: none of its {len(table.rows):,} segments {lack}")

    roles = [*TARGET_ROLES, "other match", "other language", "label"]
    if table.roles is None or role not in TARGET_ROLES:
        roles.append("source")  # a heading can be wrong about that, but a format cannot
    unknown = [index for index in columns.unknown() if not columns.holds_numbers(index)]
    every_column = range(len(table.header))
    offered = [index for index in every_column if index in unknown or columns.role(index) in roles]
    return which_column(columns, role, offered or every_column)


def _output_beside_references(columns: Columns, known: Known) -> int | None:
    """Return the output of a table whose usual column holds the references, as an evaluation log's does.

    The output is then the one other column that translates the same text. None means that the
    content says nothing against the names.
    """
    table = columns.table
    named = columns.every("hypothesis") or columns.with_role(*TARGET_ROLES)
    unknown = columns.unknown_prose()
    if not named or len(named) + len(unknown) < 2:
        return None
    shares = {index: _share_among_references(columns, index, known) for index in [*named, *unknown]}
    usual = max(named, key=shares.__getitem__)
    is_called_output = columns.role(usual) == "hypothesis"
    may_be_gold = shares[usual] >= _NEAR_COPY_SHARE
    if not may_be_gold:
        # A log's `target` is gold text, also if other references were given. A sheet's `Target` is not.
        is_unknown_the_source = len(unknown) == 1 and not columns.with_role("source")
        if table.header[usual] != "target" or len(named) > 1 or is_unknown_the_source:
            return None

    rivals = other_translations(columns, usual, [index for index in shares if shares[index] < 1])
    if not rivals:
        return None
    name = table.header[usual]
    if shares[usual] == 1 and len(rivals) == 1 and not is_called_output:
        notice(
            f"{table.where}: {name!r} holds the references, so {table.header[rivals[0]]!r} is taken as the output"
        )
        return rivals[0]
    if not may_be_gold:
        raise which_column(columns, "hypothesis", [usual, *rivals])
    problem = (
        f"{name!r} is the same as the references, so it is not plain which column is the output"
    )
    raise choose_error(table.where, problem, map(columns.spelling, [*rivals, usual]))


def _share_among_references(columns: Columns, index: int, known: Known) -> float:
    texts = set(map(squeezed, columns.texts(index))) - {""}
    references = known.reference_set - {""}
    if min(len(texts), len(references)) < _FEWEST_TELLING:
        return 0.0
    # The references may lack rows that were left out, and the table rows that were not run.
    return len(texts & references) / min(len(texts), len(references))


def other_translations(columns: Columns, index: int, candidates: Iterable[int]) -> list[int]:
    """Return the candidates that translate the same text as a column. Of equal ones, the first."""
    own = columns.texts(index)
    seen = [own]
    rivals = []
    for candidate in candidates:
        cells = columns.texts(candidate)
        is_filled = len(cells) - cells.count("") >= _FILLED_SHARE * (len(own) - own.count(""))
        if (
            cells not in seen
            and is_filled
            and mean_overlap(zip(own, cells, strict=True)) >= _RIVAL_OVERLAP
        ):
            seen.append(cells)
            rivals.append(candidate)
    return rivals
