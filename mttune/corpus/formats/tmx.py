"""Read a TMX translation memory into a table, with a row for each translation unit (<tu>).

A unit has a variant (<tuv>) for each language. Each language becomes a column, named by its code.
One language may have several codes in a file, such as `de` and `de-DE`.

`Table.from_columns` takes each column's role (what it holds), name and cells. ABSENT marks a cell
that the file does not have, and a column of only such cells is left out. The role TRANSLATION is
for text that may be either a machine's or a person's. `where` is the file's name, for messages.

`elements` yields the outermost XML elements with the given tags. An `Element`'s tag has no
namespace prefix, and its `get` returns "" for a missing attribute.

`one_language` returns the tags of the target language, best first, such as `de` and `de-DE`. It
raises InputError unless exactly one language fits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.status import tmx_status
from mttune.corpus.formats.table import ABSENT, Table
from mttune.corpus.formats.xliff import segment_text
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.languages import language_tag, one_language
from mttune.corpus.limits import MAX_COLUMNS
from mttune.errors import InputError, error_at

_ANY_SOURCE = "*all*"  # the `srclang` of a memory in which any language may be the source
_CONFIRMATION_LEVEL = "x-ConfirmationLevel"  # as Trados exports it
# The attributes that give the editor and the time, each with its fallback.
_EDITOR_AND_TIME_ATTRIBUTES = {"changeid": "creationid", "changedate": "creationdate"}


@dataclass(slots=True)
class _TranslationUnit:
    """The texts and attributes of one <tu>."""

    line: int
    texts: dict[str, str]  # by language code, without inline tags
    attributes: dict[str, dict[str, str]]  # by language code: the variant's, over the unit's
    confirmation_levels: list[str]  # Trados's review states, such as `Draft`

    def text_in(self, codes: Sequence[str]) -> str:
        """Return the text in the first of these language codes that has any, or else ABSENT."""
        return next((self.texts[code] for code in codes if self.texts.get(code)), ABSENT)

    def attributes_in(self, codes: Sequence[str]) -> dict[str, str]:
        """Return the attributes for the first of these language codes that the unit has."""
        return next((self.attributes[code] for code in codes if code in self.attributes), {})


def read_tmx(text: str, where: str, lang: str | None) -> Table:
    """Read a memory whose target is `lang`, or else the only language besides `srclang`.

    Each row also gets a status, which says whether the unit is confirmed or is raw machine output.
    """
    declared_source = None
    spellings: dict[str, str] = {}
    units = []
    for element in elements(text, where, ("header", "tu")):
        declared_source = declared_source or element.get("srclang").replace(_ANY_SOURCE, "")
        if element.tag == "tu":
            units.append(_read_unit(element, spellings))
        if len(spellings) > MAX_COLUMNS:
            raise error_at(where, element.line, f"more than the limit of {MAX_COLUMNS:,} languages")

    codes = list(spellings.values())
    sources, targets = _source_and_target_codes(codes, declared_source or None, lang, units, where)
    columns = []
    for role, role_codes in [("source", sources), (TRANSLATION, targets)]:
        if role_codes:
            columns.append((role, role_codes[0], [unit.text_in(role_codes) for unit in units]))
    # If the target language is undecided, any of the other languages may be it.
    role_of_others = "other language" if targets else TRANSLATION
    for code in codes:
        if code not in sources + targets:
            columns.append((role_of_others, code, [unit.text_in([code]) for unit in units]))

    # Who last changed each translation and when, as columns with the role "context".
    attributes = [unit.attributes_in(targets) for unit in units]
    if sources:
        for name, fallback in _EDITOR_AND_TIME_ATTRIBUTES.items():
            cells = [values.get(name) or values.get(fallback) or ABSENT for values in attributes]
            columns.append(("context", name, cells))
    statuses = [
        tmx_status(target_attributes, unit.confirmation_levels)
        for unit, target_attributes in zip(units, attributes, strict=True)
    ]
    lines = [unit.line for unit in units]
    target = targets[0] if targets else None
    return Table.from_columns(where, "TMX", lines, columns, lang=target, statuses=statuses)


def _read_unit(element: Element, spellings: dict[str, str]) -> _TranslationUnit:
    """Read a <tu>, and add any new languages to `spellings`.

    `spellings` maps each normalised language tag to the way in which the file first wrote it. That
    spelling is used for all later ones, so that `de-de` and `de-DE` are one column.
    """
    levels = [
        prop.text() for prop in element.children("prop") if prop.get("type") == _CONFIRMATION_LEVEL
    ]
    unit = _TranslationUnit(element.line, texts={}, attributes={}, confirmation_levels=levels)
    for variant in element.children("tuv"):
        written = variant.get("lang")
        code = spellings.setdefault(language_tag(written), written)
        unit.attributes[code] = element.attributes | variant.attributes
        if segment := variant.child("seg"):
            unit.texts[code] = segment_text(segment).strip()
    return unit


def _source_and_target_codes(
    codes: list[str],
    declared_source: str | None,
    lang: str | None,
    units: list[_TranslationUnit],
    where: str,
) -> tuple[list[str], list[str]]:
    """Return the codes of the source language and of the target. An undecided side has none.

    `declared_source` is the file's `srclang`, and `lang` is the target that the user asked for.
    """
    if lang:
        targets = _without_other_varieties(one_language(codes, lang, where), units)
        others = [code for code in codes if code not in targets]
        return _codes_of_one_language(others, declared_source, units), targets

    sources = _codes_of_one_language(codes, declared_source, units) if declared_source else []
    if not sources:
        return [], []
    others = [code for code in codes if code not in sources]
    return sources, _codes_of_one_language(others, None, units)


def _codes_of_one_language(
    offered: list[str], wanted: str | None, units: list[_TranslationUnit]
) -> list[str]:
    """Return the codes of the `wanted` language among those `offered`, or [] if that is ambiguous.

    If none is wanted, the codes offered must all be of one language.
    """
    try:
        related = one_language(offered, wanted, where="")
    except InputError:
        return []
    same_variety = _without_other_varieties(related, units)
    # If the file keeps two varieties apart, and neither was asked for, the choice is ambiguous.
    return same_variety if wanted or same_variety == related else []


def _without_other_varieties(codes: list[str], units: list[_TranslationUnit]) -> list[str]:
    """Return the first code, and those that never occur in the same unit as it.

    If a unit has both `de` and `de-CH`, the file treats them as two languages.
    """
    first, *others = codes
    units_with_first = [unit for unit in units if first in unit.texts]
    synonyms = [code for code in others if not any(code in unit.texts for unit in units_with_first)]
    return [first, *synonyms]
