"""Signs in the lined-up text that mttune has read a file wrongly.

Each check concerns a choice of mttune's own, and names the argument that settles it. Text that the
user named is taken as it stands.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

from mttune.corpus.formats.column_names import TRANSLATION, language_of
from mttune.corpus.formats.recognise import AS_TEXT
from mttune.corpus.formats.standing import CONFIRMED
from mttune.corpus.resemblance import mean_overlap, spread
from mttune.corpus.roles.columns import TARGET_ROLES
from mttune.corpus.sides import Side
from mttune.corpus.testset import Corpus, Direction
from mttune.errors import InputError
from mttune.support.messages import notice

_LinedUp: TypeAlias = Mapping[Side, Sequence[str | None]]

# With fewer different segments, two sides may be equal by merit.
_FEWEST_EQUAL = 5
# Output is in the language of the supposed source if it has this overlap with it, and twice the reference's.
_SAME_LANGUAGE_OVERLAP = 0.2

# What decoders and scripts leave on a line beside the segment.
_LEFTOVERS = {
    "ids": re.compile(r"(?:[A-Z]-)?\d+ ?(?:\t|\|\|\|)"),
    "scores": re.compile(r"(?:.*(?:\t|\|\|\| ?))?-?\d+\.\d+(?:\t|$)|.* -\d+\.\d{3,}$"),
    "alignments": re.compile(r".*(?:\|\d+-\d+\||\b\d+-\d+ \d+-\d+ \d+-\d+\b|\|\|\| \d+-\d+)"),
}
# As Python prints bytes, a message object or a data class.
_PRINTED_OBJECT = re.compile(r"""b(['"]).*\1$|\w+=['"].*['"] \w+=|[A-Z]\w*\(\w+=.*\)$""")
_LIST_LABEL = re.compile(r"^(?:\d+\.[\d.]*|\w\)|[•*-])\t(?=[^\t]*$)")
# The patterns above take quadratic time in a line's length.
_CHARACTERS_EXAMINED = 2000


def check_output_differs(output: Side, reference: Side, texts: _LinedUp, learns: bool) -> None:
    """Refuse an output that equals the reference throughout, where mttune picked one of them."""
    is_one_table = output.table is not None and output.table is reference.table
    is_one_column = output.is_same_column(reference)
    is_job = is_one_table and not is_one_column
    if is_job and learns:
        return  # that the editors changed nothing is worth learning, and can reject corrections

    if are_equal(texts[output], texts[reference]) and not _is_confirmed(reference):
        suspect = _suspect_side(output, reference, is_job)
        if suspect is not None:
            flag = "" if suspect is output else "-r "
            as_it_is = (
                f"{output.argument()} -r {reference.argument()}"
                if is_one_table
                else flag + suspect.argument()
            )
            raise _wrong_column(suspect, flag, as_it_is)
    if is_one_column:
        notice(f"{output.layout.where}: {output.label!r} is both the output and a reference")


def _suspect_side(output: Side, reference: Side, is_job: bool) -> Side | None:
    """Return the one of two equal sides whose column mttune may have picked wrongly, if any."""
    if _could_be_another(output, is_output=True):
        return output
    if _could_be_another(reference, is_output=False):
        return reference
    if is_job and _is_picked(output) and _is_picked(reference):
        return output
    return None


def check_reference_differs(reference: Side, source: Side, texts: _LinedUp) -> None:
    """Refuse a reference that equals the source throughout, where mttune picked either."""
    if reference.is_named or (
        reference.table is None and (source.table is None or source.is_named)
    ):
        return
    if reference.columns is not None and reference.columns.with_role("hypothesis"):
        return  # post-edits, such as of product codes; each copy is judged by itself
    if not are_equal(texts[reference], texts[source]):
        return
    picked = reference if reference.table is not None else source
    flag = "-r" if picked is reference else "-s"
    raise InputError(
        f"{picked.layout.where}: the reference is the same as the source in every segment; name another column with"
        f" {flag}, or give {flag} {picked.argument()} to use it as it is"
    )


def check_output_is_no_copy(output: Side, texts: Sequence[str | None], corpus: Corpus) -> None:
    """Refuse an output that equals a stored test set's references, where its table has other text."""
    references = [next(iter(texts_of_segment), None) for texts_of_segment in corpus.references]
    if are_equal(texts, references) and _could_be_another(output, is_output=True):
        raise _wrong_column(output, "", output.argument())


def assumed_direction(reference: Side, source: Side) -> Direction | None:
    """Return the direction of a bilingual file, if only the order of its languages gave it."""
    columns = reference.columns
    if (
        columns is None
        or source.table is not columns.table
        or reference.is_named
        or source.is_named
    ):
        return None
    return (
        Direction(columns.table.where, source.label, reference.label)
        if columns.is_direction_assumed
        else None
    )


def check_direction(corpus: Corpus, outputs: Collection[Sequence[str]]) -> None:
    """Refuse a bilingual file whose supposed source is in the language of every output."""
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
        f"{direction.where}: it reads as {direction.source} into {direction.target}, but the output is far more like"
        f" its {direction.source}; name the target language with --lang {language_of(direction.source)},"
        f" or --lang {language_of(direction.target)}"
    )


def check_cells_are_text(side: Side) -> None:
    """Refuse a column that mttune picked, if it holds printed objects that cannot be unpacked."""
    if _is_picked(side) and _are_printed_objects(
        [text[:_CHARACTERS_EXAMINED] for text in spread(side.texts) if text]
    ):
        raise InputError(
            f"{side.layout.where}: the cells of {side.label!r} are printed Python objects; save their text instead,"
            f" or give {side.argument()} to use them as they are"
        )


def check_plain_files(sides: Sequence[Side], references: Sequence[str | None] = ()) -> None:
    """Refuse a plain file whose lines hold more than segments, unless all the text has that form.

    A file that has no other beside it only gets a notice. `references` are those of a stored test set.
    """
    extras = {side: extras_on_lines(side.texts) for side in sides}
    is_any_bare = not all(extras.values()) or (bool(references) and not extras_on_lines(references))
    for side, found in extras.items():
        if not found or side.table is not None or side.is_named:
            continue
        where = side.layout.where
        problem = f"its lines seem to hold {found} beside the text"
        width = max((text or "").count("\t") + 1 for text in spread(side.texts))
        advice = "take those out"
        if width > 1:
            advice = f"name the text's column, from '{where}#1' to '{where}#{width}'"
        if is_any_bare:
            raise InputError(
                f"{where}: {problem}; {advice}, or write '{where}#{AS_TEXT}' to take each line whole"
            )
        notice(f"{where} is read as plain text, but {problem}, which count as words; {advice}")


def are_equal(first: Sequence[str | None], second: Sequence[str | None]) -> bool:
    """Whether two sides are equal wherever both have text, in enough segments to rule out merit."""
    distinct = set()
    for one, other in zip(first, second, strict=True):
        if one and other:
            if one.strip() != other.strip():
                return False
            distinct.add(one)
    return len(distinct) >= _FEWEST_EQUAL


def extras_on_lines(lines: Sequence[str | None]) -> str:
    """Name what most lines hold beside a segment, or return a blank."""
    sample = [line[:_CHARACTERS_EXAMINED] for line in spread(lines) if line]
    if _are_printed_objects(sample):
        return "the quotes of printed Python objects"
    sample = [_LIST_LABEL.sub("", line) for line in sample]
    joined = "".join(sample)
    if "\t" not in joined and "|" not in joined and " -" not in joined:
        return ""
    found = []
    for name, pattern in _LEFTOVERS.items():
        if 2 * sum(1 for line in sample if pattern.match(line)) > len(sample):
            found.append(name)
    if found:
        return " and ".join(found)
    # A tab at either end of a line parts nothing.
    tab_counts = {line.strip().count("\t") for line in sample}
    return "columns" if len(sample) > 1 and len(tab_counts) == 1 and tab_counts != {0} else ""


def _are_printed_objects(sample: Sequence[str]) -> bool:
    return 2 * sum(1 for text in sample if _PRINTED_OBJECT.match(text)) > len(sample)


def _is_picked(side: Side) -> bool:
    """Whether mttune chose its column by name, in a format that does not say what each holds."""
    return side.table is not None and side.table.roles is None and not side.is_named


def _alternatives(side: Side) -> list[int]:
    """Return the other columns of a side's table that may hold translations."""
    columns = side.columns
    if columns is None:
        return []
    own = columns.texts(side.index)
    possible = [
        index for index in columns.prose() if columns.role(index) in (None, "label", *TARGET_ROLES)
    ]
    return [index for index in possible if columns.texts(index) != own]


def _could_be_another(side: Side, is_output: bool) -> bool:
    if side.columns is None or not _is_picked(side):
        return False
    is_called_reference = side.columns.role(side.index) not in (None, TRANSLATION, "hypothesis")
    if not is_output and is_called_reference:
        return False
    return bool(_alternatives(side))


def _is_confirmed(reference: Side) -> bool:
    standings = reference.columns.standings if reference.columns else ()
    return any(standing.state == CONFIRMED for standing in standings)


def _wrong_column(suspect: Side, flag: str, as_it_is: str) -> InputError:
    """Return the error for an output that equals the reference. `flag` goes before the suspect's argument."""
    where = suspect.layout.where
    problem = "the output is the same as the reference in every segment"
    others = [flag + suspect.argument(index) for index in _alternatives(suspect)]
    if not others:
        return InputError(
            f"{where}: {problem}, as if it had not been edited yet; to use it as it is, give {as_it_is}"
        )
    return InputError(
        f"{where}: {problem}, so {suspect.label!r} may be the wrong column;"
        f" give {' or '.join(others[:10])} instead, or {as_it_is} to use it as it is"
    )
