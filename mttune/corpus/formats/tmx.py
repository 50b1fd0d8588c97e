"""TMX translation memories. Each language is a column, named by its code."""

from collections.abc import Sequence
from dataclasses import dataclass

from mttune.corpus.formats.cat_xml import segment_text
from mttune.corpus.formats.column_names import TRANSLATION
from mttune.corpus.formats.standing import of_tmx
from mttune.corpus.formats.table import ABSENT, Table
from mttune.corpus.formats.xml_tree import Element, elements
from mttune.corpus.languages import language_tag, one_language
from mttune.corpus.limits import MAX_COLUMNS
from mttune.errors import InputError, error_at

_ANY_SOURCE = "*all*"
_CONFIRMATION_LEVEL = "x-ConfirmationLevel"  # as Trados exports it
# The attributes that give the editor and the time, each with the one to take in its absence.
_CONTEXT_ATTRIBUTES = {"changeid": "creationid", "changedate": "creationdate"}


@dataclass(slots=True)
class _Unit:
    line: int
    texts: dict[str, str]  # by language code
    attributes: dict[str, dict[str, str]]  # by language code: the variant's, over the unit's
    confirmation_levels: list[str]

    def text_in(self, codes: Sequence[str]) -> str:
        return next((self.texts[code] for code in codes if self.texts.get(code)), ABSENT)

    def attributes_in(self, codes: Sequence[str]) -> dict[str, str]:
        return next((self.attributes[code] for code in codes if code in self.attributes), {})


def read_tmx(text: str, where: str, lang: str | None) -> Table:
    """Read a memory whose target is `lang`, or else the one language beside that of `srclang`."""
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
    sources, targets = _direction(codes, declared_source or None, lang, units, where)
    columns = []
    for role, group in [("source", sources), (TRANSLATION, targets)]:
        if group:
            columns.append((role, group[0], [unit.text_in(group) for unit in units]))
    # While the target is open, any of the other languages may be it.
    role_of_others = "other language" if targets else TRANSLATION
    for code in codes:
        if code not in sources + targets:
            columns.append((role_of_others, code, [unit.text_in([code]) for unit in units]))

    attributes = [unit.attributes_in(targets) for unit in units]
    if sources:
        for name, fallback in _CONTEXT_ATTRIBUTES.items():
            cells = [values.get(name) or values.get(fallback) or ABSENT for values in attributes]
            columns.append(("context", name, cells))
    standings = list(map(of_tmx, attributes, [unit.confirmation_levels for unit in units]))
    lines = [unit.line for unit in units]
    target = targets[0] if targets else None
    return Table.of_columns(where, "TMX", lines, columns, lang=target, standings=standings)


def _read_unit(element: Element, spellings: dict[str, str]) -> _Unit:
    """Read a <tu>. `spellings` keeps the file's first spelling of each language, which stands for its others."""
    levels = [
        prop.text() for prop in element.children("prop") if prop.get("type") == _CONFIRMATION_LEVEL
    ]
    unit = _Unit(element.line, {}, {}, levels)
    for variant in element.children("tuv"):
        written = variant.get("lang")
        code = spellings.setdefault(language_tag(written), written)
        unit.attributes[code] = element.attributes | variant.attributes
        if segment := variant.child("seg"):
            unit.texts[code] = segment_text(segment).strip()
    return unit


def _direction(
    codes: list[str], declared_source: str | None, lang: str | None, units: list[_Unit], where: str
) -> tuple[list[str], list[str]]:
    """Return the codes of the source and those of the target. A side that the file leaves open has none."""
    if lang:
        targets = _without_other_varieties(one_language(codes, lang, where), units)
        others = [code for code in codes if code not in targets]
        return _codes_of_one_language(others, declared_source, units), targets

    sources = _codes_of_one_language(codes, declared_source, units) if declared_source else []
    if not sources:
        return [], []
    others = [code for code in codes if code not in sources]
    return sources, _codes_of_one_language(others, None, units)


def _codes_of_one_language(offered: list[str], wanted: str | None, units: list[_Unit]) -> list[str]:
    """Return the codes of the `wanted` language, or else of the only one offered. There may be none."""
    try:
        related = one_language(offered, wanted, where="")
    except InputError:
        return []
    same = _without_other_varieties(related, units)
    return same if wanted or same == related else []


def _without_other_varieties(codes: list[str], units: list[_Unit]) -> list[str]:
    """Leave out each code that shares a unit with the first. Those are two languages, however alike."""
    first, *others = codes
    units_with_first = [unit for unit in units if first in unit.texts]
    return [
        first,
        *(code for code in others if not any(code in unit.texts for unit in units_with_first)),
    ]
