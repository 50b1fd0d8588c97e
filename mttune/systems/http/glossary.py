"""Finding a glossary's terms in a source segment, and listing them for an LLM's prompt."""

from collections.abc import Sequence

from mttune.corpus.glossary import Term, read_glossary
from mttune.corpus.read_options import ReadOptions
from mttune.language.phrases import find_phrase
from mttune.support.files import cached_by_content
from mttune.support.messages import notice, pluralise

_MIN_LENGTH_TO_INFLECT = 4  # characters; a shorter term must match without an ending
_MAX_ENDING_LETTERS = 2


@cached_by_content
def load_terms(path: str, options: ReadOptions) -> list[Term]:
    """Return the terms of a glossary file that have a source side, and warn of any others.

    The result is cached until the file changes. `options` gives the languages to take from the
    file.
    """
    terms = read_glossary(path, options)
    usable = [term for term in terms if term.source]
    if len(usable) < len(terms):
        notice(
            f"{path} gives no source for {pluralise(len(terms) - len(usable), 'term')}, "
            "which the prompt therefore never shows"
        )
    return usable


def terms_in(source: str, terms: Sequence[Term]) -> list[Term]:
    """Return the terms that occur in a source as whole words, ignoring case.

    All but the shortest terms may be followed by a short ending, such as that of a plural.
    """
    lowercased = " ".join(source.lower().split())
    present = []
    for term in terms:
        if term.source.lower() not in lowercased:  # a cheap test before the exact one
            continue
        ending = _MAX_ENDING_LETTERS if len(term.source) >= _MIN_LENGTH_TO_INFLECT else 0
        if any(find_phrase(term.source, source, any_case=True, ending=ending)):
            present.append(term)
    return present


def glossary_instruction(terms: Sequence[Term]) -> str:
    """Return the text that tells an LLM how to translate these terms, or "" if there are none."""
    if not terms:
        return ""
    distinct_lines = dict.fromkeys(f"{term.source} = {term.target}" for term in terms)
    return "\n".join(["Translate these terms as follows:", *distinct_lines])
