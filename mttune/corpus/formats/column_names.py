"""Work out what a table's column holds from its name, as people write it.

What a column holds is its role, such as "source", "hypothesis" (raw machine output) or "score".
Names are compared folded: in lower case, without spaces or punctuation.
"""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

from mttune.corpus.formats.numbers import is_number
from mttune.corpus.languages import is_language_within, language_of_name
from mttune.corpus.limits import MAX_CSV_COLUMNS

# The role of a translation whose name does not say whether it is a machine's or a person's.
TRANSLATION = "translation"

_ENGINES = (
    r"deepl|google(translate)?|microsoft|bing|azure|amazon|modernmt|systran"
    r"|(chat)?gpt\d*o?|claude|gemini|llm|baseline"
)
# `Raw MT`, `DeepL NMT` or `MT suggestion`. `MT engine` alone is a column of engines' names.
_MACHINE_OUTPUT = (
    r"(raw|original|unedited|pre)?"
    rf"(n?mt|smt|machine|automatic|{_ENGINES})+"
    r"(raw|engine(?=.)|suggestion|proposal)?"
)
# The roles of columns of text. Each pattern must match the whole of a folded name, once its
# language and `_FILLER_WORDS` are removed. The first that matches decides.
_TEXT_ROLE_PATTERNS = {
    # `System output`, `Before editing` or `MT B`.
    "hypothesis": (
        rf"({_MACHINE_OUTPUT}|raw|unedited|hyps?|hypothes[ie]s|candidate|pred(iction|icted)?"
        r"|sys|system|model|engine|pretranslat(ed|ion)|before(edit(ing)?|pe)?"
        r"|机器翻译|机翻|機械翻訳|maschinelleübersetzung|mü|vorübersetzung)[a-d]?"
    ),
    # `refA` or `Human translation`.
    "reference": r"(human|gold)?(refs?|references?)[a-d]?|gold|human|ht|expected",
    # `Post-edited MT` or `Final translation`.
    "post-edit": (
        r"(human|final|mt)?(pe|postedit(s|ed|ing|ion)?|edit(ed)?|revis(ed|ion)|reviewed"
        r"|correct(ed|ion)|final|approved|proofread)(mt)?"
        r"|mtpe|pemt|after(edit(ing)?|pe)?|译后编辑|译后|endfassung"
    ),
    "source": r"src|sources?|orig(inal)?|input|quelle|quelltext|ausgangstext|原文",
    TRANSLATION: r"tgt|trg|ziel|zieltext|übersetzung|traduction|traducción|译文|訳文",
}
# Words that do not change a role: `Source text` is `source`, and `MT output 2` is `mt`.
_FILLER_WORDS = re.compile(
    r"text|segment|sentence|string|content|version|translations?|target|output|\d+|(?<=.)translated"
)
# The other roles. These patterns are tried first, on the folded name with its filler words.
_OTHER_ROLE_PATTERNS = {
    # `DA z-score`, `MT quality` or `Human judgement`.
    "score": (
        r"(human|da|mqm|esa|raw|z|avg|average|mean|quality|overall|final|mt|translation)*"
        r"(scores?|ratings?)"
        r"|human|da|mqm|esa|z|zmean|mean|(mt|translation)?quality|label|grade"
        r"|(human)?(judge?ment|evaluation|assessment)"
    ),
    # `Annotator 1` or `Score rater B`.
    "rater's score": (
        r"(annotator|rater|judge|evaluator|reviewer)(\d+|[a-h])(score|rating)?"
        r"|(score|rating)(annotator|rater|judge|evaluator|reviewer)(\d+|[a-h])"
    ),
    "system": "(mt)?(sys|system|engine|model)(id|name)?",
    "segment": "(seg|segment|sent|sentence)(id|no|number)|seg|segment|sid|srcindex|globalsegid",
    "id": "id|key|identifier|keyname|(string|unit|row|item|custom)id|no|nr|index|idx",
    # `Original target` is an earlier translation, not the source.
    "other match": "orig(inal)?(target|translation)(text)?",
    "document": "(doc|document)(id|name)?",
    "file": "file(id|name)?",
    "domain": "domain|genre|year",
    "annotator": "(annotator|rater|judge|worker|evaluator|user|editor|posteditor)(id|name)?",
    "ranking": "rankingid",
    "adequacy": "adequacy",
    "fluency": "fluency",
    "severity": "severity",
    "category": "category",
    "rank": "rank|ranking",
    # `PE time (s)` or `Keystrokes`.
    "effort": (
        "hter|(pe|postedit|postediting|editing|edit)?time(s|ms|sec|seconds)?"
        "|(milli)?seconds|keystrokes"
    ),
    # `system1Id` and `system1rank`, in WMT's rankings.
    "ranked system": r"system\d+(id|rank)",
    # `Max. length` or `Character limit`.
    "length limit": (
        "(max(imum)?|char(acter)?s?)(length|len|chars?|characters|width|limit)+|lengthlimit"
    ),
    "language": "(target|tgt|trg)?lang(uage)?(pair|code)?|lp|locale",
}

# A cell beyond either limit is taken for a sentence, and has no role.
_MAX_NAME_CHARACTERS = 60
_MAX_NAME_SPACES = 6
# A longer cell is not even compared with the names that the user gave.
_MAX_HEADER_CELL_CHARACTERS = 4 * _MAX_NAME_CHARACTERS

# `(DE)` in `Post-edit (DE)`, or `[1-100]`.
_NOTE_IN_BRACKETS = re.compile(r"[(\[].*?[)\]]")
# A language with its region or script: `pt-BR`, `zh_Hant` or `amh_Ethi`.
_LANGUAGE_TAG = r"[a-z]{2,3}[-_](?:[a-z]{2}|han[st]|latn|cyrl|arab)|(?-i:[a-z]{3}_[A-Z][a-z]{3})"
# Such a tag, or else a run of letters and digits: `Output pt-BR` gives `Output` and `pt-BR`.
_TAG_OR_WORD = re.compile(rf"(?<![^\W_])(?:{_LANGUAGE_TAG})(?![^\W_])|[^\W_]+", re.IGNORECASE)
# What only looks like a tag: `de_mt` is the German output, not the German of Malta.
_MT_OR_PE_AT_EDGE = re.compile(r"^(?:mt|pe)|(?:mt|pe)$", re.IGNORECASE)
# In a header, these are seldom Maltese, Indonesian and Norwegian.
_NOT_LANGUAGES = ("mt", "id", "no")


def folded(name: str) -> str:
    """Return a name in lower case, with only its letters and digits: `Raw MT` gives `rawmt`."""
    return re.sub(r"[\W_]+", "", name.casefold())


@lru_cache(maxsize=MAX_CSV_COLUMNS)
def role_of(name: str) -> str | None:
    """Return the role of a column with this name, or None if the name is not recognised.

    A language or a note in brackets is ignored, so `Post-edited (DE)` and `Score (1-100)` have a
    role. `MT comment` has none. A language alone, such as `German`, is a TRANSLATION.
    """
    if len(name) > _MAX_NAME_CHARACTERS or name.count(" ") > _MAX_NAME_SPACES:
        return None
    # The name as it is written is tried first, which avoids loading the data on languages.
    if role := _role_of_folded(folded(name)):
        return role
    without_notes = _NOTE_IN_BRACKETS.sub(" ", name)
    bare_name = _without_language(without_notes)
    for form in (_without_language(name), without_notes, bare_name):
        if role := _role_of_folded(folded(form)):
            return role
    if language_of(name) and not folded(bare_name):
        return TRANSLATION
    return None


def _role_of_folded(name: str) -> str | None:
    """Return the role whose pattern matches the whole of a folded name, or None.

    A name that has only filler words, such as `Output` or `Target text`, is judged by those words.
    """
    for role, pattern in _OTHER_ROLE_PATTERNS.items():
        if re.fullmatch(pattern, name):
            return role

    without_fillers = _FILLER_WORDS.sub("", name)
    if not without_fillers:
        if "output" in name:
            return "hypothesis"
        if "translation" in name or "target" in name:
            return TRANSLATION
        return None
    # In `Pre-translation` and `Quelltext`, what looks like a filler is part of the word.
    for form in (without_fillers, name):
        for role, pattern in _TEXT_ROLE_PATTERNS.items():
            if re.fullmatch(pattern, form):
                return role
    return None


def _language_words(name: str) -> list[str]:
    """Return the words and tags in a column's name that stand for a language.

    A code that is also an English word, such as `my`, counts only at the end of the name, as in `MT
    (my)`.
    """
    words = []
    for word in _TAG_OR_WORD.findall(name):
        if _MT_OR_PE_AT_EDGE.search(word):
            words += re.split("[-_]", word)
        else:
            words.append(word)
    return [
        word
        for word in words
        if is_language_within(word, name) and word.lower() not in _NOT_LANGUAGES
    ]


def _without_language(name: str) -> str:
    """Return a column's name with a space in place of each word that stands for a language."""
    for word in _language_words(name):
        # Unlike `\b`, these boundaries let an underscore separate two words.
        name = re.sub(rf"(?<![^\W_]){re.escape(word)}(?![^\W_])", " ", name)
    return name


def language_of(name: str) -> str | None:
    """Return the language in a column's name, or None unless it has exactly one.

    It is given as a code: `Output (German)` gives `de`, and `Output pt-BR` gives `pt-BR`.
    """
    words = _language_words(name)
    return language_of_name(words[0]) if len(words) == 1 else None


def header_score(cells: Sequence[str], named: Collection[str] = ()) -> float:
    """Return how much a row looks like a header, or 0 if it does not.

    The score is the number of distinct roles that its cells name, plus less than 1 for repeated
    roles. Each column that the user has `named` counts as a role of its own.
    """
    user_names = set(map(folded, named)) - {""}
    short_cells = [
        cell.strip(' "') for cell in cells if 0 < len(cell) <= _MAX_HEADER_CELL_CHARACTERS
    ]
    roles = []
    for cell in short_cells:
        if cell.endswith(":"):
            continue  # `Source:` labels the value beside it, not a column below it
        if user_names and folded(cell) in user_names:
            roles.append(folded(cell))
        elif role := role_of(cell):
            roles.append(role)
    # A header needs over twice as many names as numbers. Otherwise the row is taken for data, such
    # as a system called refA beside its score.
    if len(roles) <= 2 * sum(map(is_number, short_cells)):
        return 0
    distinct = len(set(roles))
    repeats = len(roles) - distinct
    return distinct + repeats / (len(roles) + 1)
