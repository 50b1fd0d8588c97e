"""Find the target languages that a table of judgments names.

It may name them in a column, as a language (`de`, `pt-BR`, `German`) or as a pair (`en-de`). It may
also name one in the headings of its translations, as in `MT (German)`, or in its format's own
fields. A column's *role* is what it holds, such as "hypothesis".
"""

import re

from mttune.corpus.formats.column_names import folded
from mttune.corpus.languages import is_language, language_code
from mttune.corpus.roles.columns import Columns
from mttune.corpus.testset import Corpus

# The folded headings of a column of language pairs.
_PAIR_HEADING = re.compile("lp|langs|direction|.*pair")
# A region or a script after a language, as in `pt-BR`, `es_419` and `zh-Hans`.
_SUBTAG = re.compile(r"(?<=[a-z]{2})[-_](?:[A-Z]{2}|\d{3}|Han[st]|Latn|Cyrl|Arab)(?![A-Za-z])")
_WORD = re.compile("[A-Za-z]+")


def stated_languages(columns: Columns, text_files: Corpus | None) -> tuple[str, ...]:
    """Return the bare code of each target language that the table names, in alphabetical order.

    `text_files` is any text that was given apart from the table, whose files may name one too.
    """
    codes = _languages_in_cells(columns)
    if not codes:
        translations = [*columns.for_role("hypothesis"), *columns.for_role("reference")]
        tags = [columns.table.lang, *map(columns.language, translations)]
        if text_files:
            tags += [input_file.lang for input_file in text_files.provenance.inputs]
        codes = set(filter(None, map(language_code, tags)))
    return tuple(sorted(codes))


def _languages_in_cells(columns: Columns) -> set[str]:
    """Return the target languages in the first column of languages or pairs that names any."""
    table = columns.table
    language_columns = columns.for_role("language")
    for index, heading in enumerate(table.header):
        holds_pairs = bool(_PAIR_HEADING.fullmatch(folded(heading)))
        if not holds_pairs and index not in language_columns:
            continue
        cells = set(table.column(index))
        codes = set(filter(None, (_target_language(cell, holds_pairs) for cell in cells)))
        if codes:
            return codes
    return set()


def _target_language(cell: str, is_pair: bool) -> str | None:
    """Return the code of the language in a cell, or of the second of two; None if it names none.

    `is_pair` says that the column's heading calls it a pair. Otherwise `fr-ca` is Canadian French.
    """
    words = _WORD.findall(_SUBTAG.sub("", cell))
    if not words:
        return None
    target = words[-1]
    if len(words) == 2 and not is_pair and _is_language_and_region(*words):
        target = words[0]
    return language_code(target) if is_language(target) else None


def _is_language_and_region(first: str, second: str) -> bool:
    """Return whether two words are a locale such as `pt-br`, and not a pair such as `en-de`."""
    from babel import localedata

    # Babel has English locales for many countries whose codes are languages too, such as Germany.
    if first.lower() == "en" and is_language(second) and second.lower() != "ca":
        return False
    return localedata.exists(f"{first}_{second}")
