"""Checks for signs that mttune misread a file, such as by picking the wrong column.

A side is one text in one role, such as a set of references. It is a plain file, a list, or one
column of a table. `texts` maps each side to its segments after lining up.

The checks apply only to choices that mttune made, and each error names the argument that overrides
the choice. A side that the user chose explicitly (`is_named`) is accepted as it is.

`side.columns` has the roles of its table's columns, and like `side.table` is None for a plain file
or a list. `Table.roles` is None unless the format itself fixes the roles, as XLIFF does. The role
"hypothesis" is raw output, and TRANSLATION is for a name such as `Target`, which may be output or a
post-edit. `side.label` is the name of a side's column, and `side.argument()` is the `'FILE#PART'`
that picks it. Overlap is the Jaccard index of two texts' character trigrams.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

from mttune.corpus.formats.column_names import TRANSLATION, language_of
from mttune.corpus.formats.recognise import AS_TEXT
from mttune.corpus.formats.status import CONFIRMED
from mttune.corpus.resemblance import even_sample, mean_overlap
from mttune.corpus.roles.columns import TARGET_ROLES
from mttune.corpus.sides import Side
from mttune.corpus.testset import Corpus, Direction
from mttune.errors import InputError
from mttune.support.messages import notice

_TextsBySide: TypeAlias = Mapping[Side, Sequence[str | None]]

# With fewer distinct segments, an output may equal its references simply by being correct.
_MIN_EQUAL_SEGMENTS = 5
# Output is in the language of the assumed source if their trigram overlap is at least this, and at
# least twice its overlap with the references.
_SAME_LANGUAGE_OVERLAP = 0.2

# What decoders and scripts may print on a line in addition to the segment.
_EXTRA_FIELDS = {
    "ids": re.compile(r"(?:[A-Z]-)?\d+ ?(?:\t|\|\|\|)"),
    "scores": re.compile(r"(?:.*(?:\t|\|\|\| ?))?-?\d+\.\d+(?:\t|$)|.* -\d+\.\d{3,}$"),
    "alignments": re.compile(r".*(?:\|\d+-\d+\||\b\d+-\d+ \d+-\d+ \d+-\d+\b|\|\|\| \d+-\d+)"),
}
# As Python prints bytes, a message object or a data class.
_PRINTED_OBJECT = re.compile(r"""b(['"]).*\1$|\w+=['"].*['"] \w+=|[A-Z]\w*\(\w+=.*\)$""")
# A list's number or bullet before a tab. It is part of the text, and not a column.
_LIST_LABEL = re.compile(r"^(?:\d+\.[\d.]*|\w\)|[•*-])\t(?=[^\t]*$)")
# The patterns above take quadratic time in a line's length.
_CHARACTERS_EXAMINED = 2000
_MAX_ALTERNATIVES_SHOWN = 10  # columns, in an error


def check_output_differs(
    output: Side, reference: Side, texts: _TextsBySide, is_for_learning: bool
) -> None:
    """Raise InputError if the output equals the reference, and mttune may have picked wrongly.

    If corrections are to be learned (`is_for_learning`), a table in which nothing was edited is
    accepted. So is a reference whose file marks any row as confirmed, since an editor has seen it.
    """
    is_one_table = output.table is not None and output.table is reference.table
    is_one_column = output.is_same_column(reference)
    is_post_edit_table = is_one_table and not is_one_column
    if is_post_edit_table and is_for_learning:
        return  # unchanged output is evidence against making corrections

    if are_equal(texts[output], texts[reference]) and not _has_confirmed_rows(reference):
        suspect = _suspect_side(output, reference, is_post_edit_table)
        if suspect is not None:
            flag = "" if suspect is output else "-r "
            if is_one_table:
                override = f"{output.argument()} -r {reference.argument()}"
            else:
                override = flag + suspect.argument()
            raise _wrong_column_error(suspect, flag, override)
    if is_one_column:
        notice(f"{output.layout.where}: {output.label!r} is both the output and a reference")


def _suspect_side(output: Side, reference: Side, is_post_edit_table: bool) -> Side | None:
    """Return whichever of two equal sides mttune may have read from the wrong column, or None.

    `is_post_edit_table` says that they are two columns of one table.
    """
    if _has_alternative(output, is_output=True):
        return output
    if _has_alternative(reference, is_output=False):
        return reference
    if is_post_edit_table and _is_picked_by_name(output) and _is_picked_by_name(reference):
        return output
    return None


def check_reference_differs(reference: Side, source: Side, texts: _TextsBySide) -> None:
    """Raise InputError if the reference equals the source, and mttune picked either column."""
    if reference.is_named:
        return
    if reference.table is None and (source.table is None or source.is_named):
        return
    if reference.columns is not None and reference.columns.with_role("hypothesis"):
        return  # post-edits, such as of product codes; copies are judged row by row later
    if not are_equal(texts[reference], texts[source]):
        return
    picked = reference if reference.table is not None else source
    flag = "-r" if picked is reference else "-s"
    raise InputError(
        f"{picked.layout.where}: the reference is the same as the source in every segment;"
        f" name another column with {flag}, or give {flag} {picked.argument()} to use it as it is"
    )


def check_output_is_no_copy(output: Side, texts: Sequence[str | None], corpus: Corpus) -> None:
    """Raise InputError if output equals a test set's references, and another column could be it.

    `texts` are the output's segments, in the test set's order.
    """
    references = [next(iter(texts_of_segment), None) for texts_of_segment in corpus.references]
    if are_equal(texts, references) and _has_alternative(output, is_output=True):
        raise _wrong_column_error(output, "", output.argument())


def assumed_direction(reference: Side, source: Side) -> Direction | None:
    """Return the direction of a bilingual file if it was assumed from column order, or None.

    It is assumed if the source column is named only by its language, and no --lang was given.
    """
    columns = reference.columns
    if columns is None or source.table is not columns.table:
        return None
    if reference.is_named or source.is_named or not columns.is_direction_assumed:
        return None
    return Direction(columns.table.where, source.label, reference.label)


def check_language_direction(corpus: Corpus, outputs: Collection[Sequence[str]]) -> None:
    """Raise InputError if every output is in the language that was assumed to be the source.

    `outputs` has each system's segments, in the test set's order.
    """
    direction = corpus.provenance.assumed_direction
    if direction is None or corpus.sources is None or not outputs:
        return
    references = [texts[0] for texts in corpus.references]
    for output in outputs:
        with_source = mean_overlap(zip(output, corpus.sources, strict=True))
        with_reference = mean_overlap(zip(output, references, strict=True))
        if with_source < max(_SAME_LANGUAGE_OVERLAP, 2 * with_reference):
            return
    raise InputError(
        f"{direction.where}: it was read as {direction.source} into {direction.target},"
        f" but the output is far more like its {direction.source};"
        f" name the target language with --lang {language_of(direction.source)},"
        f" or --lang {language_of(direction.target)}"
    )


def check_cells_are_text(side: Side) -> None:
    """Raise InputError if a column that mttune picked holds printed Python objects."""
    if not _is_picked_by_name(side):
        return
    sample = [text[:_CHARACTERS_EXAMINED] for text in even_sample(side.texts) if text]
    if _are_printed_objects(sample):
        raise InputError(
            f"{side.layout.where}: the cells of {side.label!r} are printed Python objects;"
            f" save their text instead, or give {side.argument()} to use them as they are"
        )


def check_plain_files(sides: Sequence[Side], references: Sequence[str | None] = ()) -> None:
    """Raise InputError if a plain file's lines have extra fields, such as ids or scores.

    If all the texts have such fields, or there is only one text, give a notice instead.
    `references` are those of a test set that was read earlier, and count as one more text.
    """
    extras = {side: describe_extra_fields(side.texts) for side in sides}
    is_any_clean = not all(extras.values())
    if references and not describe_extra_fields(references):
        is_any_clean = True

    for side, description in extras.items():
        if not description or side.table is not None or side.is_named:
            continue
        where = side.layout.where
        problem = f"its lines seem to hold {description} as well as the text"
        width = max((text or "").count("\t") + 1 for text in even_sample(side.texts))
        advice = "remove them"
        if width > 1:
            advice = f"name the text's column, from '{where}#1' to '{where}#{width}'"
        if is_any_clean:
            raise InputError(
                f"{where}: {problem}; {advice},"
                f" or write '{where}#{AS_TEXT}' to take each line whole"
            )
        notice(f"{where} is read as plain text, but {problem}, which count as words; {advice}")


def are_equal(first: Sequence[str | None], second: Sequence[str | None]) -> bool:
    """Return whether two texts are equal in every segment that both have.

    Return False if they have too few distinct segments for that to be suspicious.
    """
    distinct = set()
    for first_text, second_text in zip(first, second, strict=True):
        if first_text and second_text:
            if first_text.strip() != second_text.strip():
                return False
            distinct.add(first_text)
    return len(distinct) >= _MIN_EQUAL_SEGMENTS


def describe_extra_fields(lines: Sequence[str | None]) -> str:
    """Return what most lines hold in addition to a segment, such as "ids and scores", or ""."""
    sample = [line[:_CHARACTERS_EXAMINED] for line in even_sample(lines) if line]
    if _are_printed_objects(sample):
        return "the quotes of printed Python objects"
    sample = [_LIST_LABEL.sub("", line) for line in sample]
    joined = "".join(sample)
    # A shortcut: most lines of plain text have none of the separators that come before a field.
    if "\t" not in joined and "|" not in joined and " -" not in joined:
        return ""
    names = []
    for name, pattern in _EXTRA_FIELDS.items():
        if 2 * sum(1 for line in sample if pattern.match(line)) > len(sample):
            names.append(name)
    if names:
        return " and ".join(names)
    # Lines with the same number of tabs have columns. A tab at either end of a line does not count.
    tab_counts = {line.strip().count("\t") for line in sample}
    return "columns" if len(sample) > 1 and len(tab_counts) == 1 and tab_counts != {0} else ""


def _are_printed_objects(sample: Sequence[str]) -> bool:
    """Return whether most of the texts look like the `repr` of a Python object."""
    return 2 * sum(1 for text in sample if _PRINTED_OBJECT.match(text)) > len(sample)


def _is_picked_by_name(side: Side) -> bool:
    """Return whether mttune chose a side's column by its name, rather than the user or a format."""
    return side.table is not None and side.table.roles is None and not side.is_named


def _alternative_columns(side: Side) -> list[int]:
    """Return the columns of a side's table that differ from it and may hold translations."""
    columns = side.columns
    if columns is None:
        return []
    own = columns.texts(side.index)
    # "label" is a column that is named like a translation, but seemed to hold names or paths.
    possible = [
        index for index in columns.prose() if columns.role(index) in (None, "label", *TARGET_ROLES)
    ]
    return [index for index in possible if columns.texts(index) != own]


def _has_alternative(side: Side, is_output: bool) -> bool:
    """Return whether mttune picked a side's column, and another column could have been meant.

    A reference whose column is named as a reference or a post-edit is not doubted.
    """
    if side.columns is None or not _is_picked_by_name(side):
        return False
    is_called_reference = side.columns.role(side.index) not in (None, TRANSLATION, "hypothesis")
    if not is_output and is_called_reference:
        return False
    return bool(_alternative_columns(side))


def _has_confirmed_rows(reference: Side) -> bool:
    """Return whether a side's file marks any segment as confirmed by an editor."""
    statuses = reference.columns.statuses if reference.columns else ()
    return any(status.state == CONFIRMED for status in statuses)


def _wrong_column_error(suspect: Side, flag: str, override: str) -> InputError:
    """Return the error for an output that equals the reference.

    `flag` goes before each column that is suggested in place of `suspect`. `override` is the
    command-line text that keeps the present columns.
    """
    where = suspect.layout.where
    problem = "the output is the same as the reference in every segment"
    others = [flag + suspect.argument(index) for index in _alternative_columns(suspect)]
    if not others:
        return InputError(
            f"{where}: {problem}, as if it had not been edited yet;"
            f" to use it as it is, give {override}"
        )
    choices = " or ".join(others[:_MAX_ALTERNATIVES_SHOWN])
    return InputError(
        f"{where}: {problem}, so {suspect.label!r} may be the wrong column;"
        f" give {choices} instead, or {override} to use it as it is"
    )
