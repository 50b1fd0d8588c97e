"""Mark an xlsx workbook for recalculation if a formula may depend on a corrected cell.

The file stores each formula's last result, and that is out of date once such a cell has changed.

A `Splice(first, stop, new)` replaces a span of text. `outer_span` gives the span of an XML element,
including its own tags.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Mapping

from mttune.corpus.editing.xml_text import outer_span
from mttune.corpus.formats.xml_tree import Element
from mttune.support.splices import Splice

# An existing attribute such as ` fullCalcOnLoad="0"`.
_RECALCULATION_ATTRIBUTE = re.compile(r"""\sfullCalcOnLoad=["']\w*["']""")
# A tag of any element that the schema puts just before `<calcPr>`, such as `</x:sheets>`.
_TAG_BEFORE_SETTINGS = re.compile(
    r"</?(?P<prefix>\w+:)?(?:sheets|functionGroups|externalReferences|definedNames)\b[^>]*>"
)


def may_depend_on(
    formula: Element, own_sheet: str, changed_rows: Mapping[tuple[str, int], list[int]]
) -> bool:
    """Return whether a formula refers to a changed cell, or has references that cannot be followed.

    formula: an `<f>` element of the sheet called `own_sheet`.
    changed_rows: the sorted row numbers of the changed cells, by sheet name and column number. Rows
        and columns both count from 1.
    """
    from openpyxl.formula.tokenizer import Token, Tokenizer, TokenizerError
    from openpyxl.utils import range_boundaries

    ranges = []
    try:
        for token in Tokenizer(f"={formula.text()}").items:
            if token.subtype == Token.RANGE:
                sheet, _, area = token.value.rpartition("!")  # as in `'My sheet'!A1:B9`
                ranges.append((sheet, range_boundaries(area)))
    except (TokenizerError, ValueError, IndexError):
        return True

    for sheet, (left, top, right, bottom) in ranges:
        # A shared formula also stands for shifted copies of itself, and `A:C!B2` spans sheets.
        if formula.get("t") == "shared" or ":" in sheet:
            return True
        sheet_name = sheet.strip("'").replace("''", "'") or own_sheet
        for (changed_sheet, column), rows in changed_rows.items():
            # A range of whole rows or columns, such as `B:B`, has None for its other bounds.
            has_column = (left or 1) <= column <= (right or column)
            # Whether any changed row is between the top and the bottom of the range, inclusive.
            has_row = bisect_left(rows, top or 1) < bisect_right(rows, bottom or rows[-1])
            if changed_sheet.casefold() == sheet_name.casefold() and has_column and has_row:
                return True
    # These two functions compute the addresses that they read.
    return re.search("INDIRECT|OFFSET", formula.text()) is not None


def recalculation_splice(workbook_xml: str, settings: Element | None) -> Splice:
    """Return the edit to a workbook's XML that has its formulas recalculated when it is opened.

    `workbook_xml` is the workbook's main part, usually xl/workbook.xml, with one character for each
    byte. `settings` is its `<calcPr>` element. If that is None, the edit inserts one.
    """
    if settings is not None:
        first, stop = outer_span(workbook_xml, settings)
        element = _RECALCULATION_ATTRIBUTE.sub("", workbook_xml[first:stop])
        return Splice(first, stop, element.replace("calcPr", 'calcPr fullCalcOnLoad="1"', 1))

    *_, last_tag = _TAG_BEFORE_SETTINGS.finditer(workbook_xml)
    namespace_prefix = last_tag["prefix"] or ""
    return Splice(last_tag.end(), last_tag.end(), f'<{namespace_prefix}calcPr fullCalcOnLoad="1"/>')
