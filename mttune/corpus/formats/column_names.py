"""What a column holds, judged by its name as people write it."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

from mttune.corpus.formats.numbers import is_number
from mttune.corpus.languages import is_language_within, language_of_name
from mttune.corpus.limits import MAX_CSV_COLUMNS

# A translation whose name does not say whether it is the machine's or a person's.
TRANSLATION = "translation"

_ENGINES = r"deepl|google(translate)?|microsoft|bing|azure|amazon|modernmt|systran|(chat)?gpt\d*o?|claude|gemini|llm|baseline"
_MACHINE = rf"(raw|original|unedited|pre)?(n?mt|smt|machine|automatic|{_ENGINES})+(raw|engine(?=.)|suggestion|proposal)?"
# Patterns for what is left of a name in lower case, without spaces, punctuation, language or `_FILLERS`.
_TEXT_ROLES = {
    "hypothesis": rf"({_MACHINE}|raw|unedited|hyps?|hypothes[ie]s|candidate|pred(iction|icted)?|sys|system|model|engine"
    r"|pretranslat(ed|ion)|before(edit(ing)?|pe)?"
    r"|机器翻译|机翻|機械翻訳|maschinelleübersetzung|mü|vorübersetzung)[a-d]?",
    "reference": r"(human|gold)?(refs?|references?)[a-d]?|gold|human|ht|expected",
    "post-edit": r"(human|final|mt)?(pe|postedit(s|ed|ing|ion)?|edit(ed)?|revis(ed|ion)|reviewed"
    r"|correct(ed|ion)|final|approved|proofread)(mt)?|mtpe|pemt|after(edit(ing)?|pe)?|译后编辑|译后|endfassung",
    "source": r"src|sources?|orig(inal)?|input|quelle|quelltext|ausgangstext|原文",
    TRANSLATION: r"tgt|trg|ziel|zieltext|übersetzung|traduction|traducción|译文|訳文",
}
_FILLERS = re.compile(
    r"text|segment|sentence|string|content|version|translations?|target|output|\d+|(?<=.)translated"
)
_OTHER_ROLES = {
    "score": r"(human|da|mqm|esa|raw|z|avg|average|mean|quality|overall|final|mt|translation)*(scores?|ratings?)"
    r"|human|da|mqm|esa|z|zmean|mean|(mt|translation)?quality|label|grade|(human)?(judge?ment|evaluation|assessment)",
    "rater's score": r"(annotator|rater|judge|evaluator|reviewer)(\d+|[a-h])(score|rating)?"
    r"|(score|rating)(annotator|rater|judge|evaluator|reviewer)(\d+|[a-h])",
    "system": "(mt)?(sys|system|engine|model)(id|name)?",
    "segment": "(seg|segment|sent|sentence)(id|no|number)|seg|segment|sid|srcindex|globalsegid",
    "id": "id|key|identifier|keyname|(string|unit|row|item|custom)id|no|nr|index|idx",
    "other match": "orig(inal)?(target|translation)(text)?",  # an earlier translation, not the source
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
    "effort": "hter|(pe|postedit|postediting|editing|edit)?time(s|ms|sec|seconds)?|(milli)?seconds|keystrokes",
    "ranked system": r"system\d+(id|rank)",
    "length limit": "(max(imum)?|char(acter)?s?)(length|len|chars?|characters|width|limit)+|lengthlimit",
    "language": "(target|tgt|trg)?lang(uage)?(pair|code)?|lp|locale",
}
_LONGEST_NAME, _MOST_WORDS = 60, 6
_BRACKETS = re.compile(r"[(\[].*?[)\]]")
_NOT_LANGUAGES = (
    "mt",
    "id",
    "no",
)  # in a header, these are seldom Maltese, Indonesian and Norwegian


def folded(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


@lru_cache(maxsize=MAX_CSV_COLUMNS)
def role_of(name: str) -> str | None:
    """`Raw MT`, `Post-edited (DE)` and `Score (1-100)` all have a role. `MT comment` has none."""
    if len(name) > _LONGEST_NAME or name.count(" ") > _MOST_WORDS:
        return None
    if role := _exact_role(folded(name)):
        return role  # without loading the data on languages
    outside = _BRACKETS.sub(" ", name)
    for form in (_without_language(name), outside, _without_language(outside)):
        if role := _exact_role(folded(form)):
            return role
    return TRANSLATION if language_of(name) and not folded(_without_language(outside)) else None


def _exact_role(name: str) -> str | None:
    if role := next(
        (role for role, pattern in _OTHER_ROLES.items() if re.fullmatch(pattern, name)), None
    ):
        return role
    core = _FILLERS.sub("", name)
    if not core:
        return (
            "hypothesis"
            if "output" in name
            else TRANSLATION
            if re.search("translation|target", name)
            else None
        )
    forms = (
        core,
        name,
    )  # in `Pre-translation` and `Quelltext`, what looks like a filler is part of the word
    return next(
        (
            role
            for form in forms
            for role, pattern in _TEXT_ROLES.items()
            if re.fullmatch(pattern, form)
        ),
        None,
    )


def _language_words(name: str) -> list[str]:
    tag = r"[a-z]{2,3}[-_](?:[a-z]{2}|han[st]|latn|cyrl|arab)|(?-i:[a-z]{3}_[A-Z][a-z]{3})"  # or as in `amh_Ethi`
    words = re.findall(rf"(?<![^\W_])(?:{tag})(?![^\W_])|[^\W_]+", name, re.IGNORECASE)
    # `de_mt` is the German output, not a German of Malta.
    has_role = re.compile(r"^(?:mt|pe)|(?:mt|pe)$", re.IGNORECASE).search
    split = [
        part for word in words for part in (re.split("[-_]", word) if has_role(word) else [word])
    ]
    return [
        word
        for word in split
        if is_language_within(word, name) and word.lower() not in _NOT_LANGUAGES
    ]


def _without_language(name: str) -> str:
    for word in _language_words(name):
        name = re.sub(rf"(?<![^\W_]){re.escape(word)}(?![^\W_])", " ", name)
    return name


def language_of(name: str) -> str | None:
    """The language that a column's name gives."""
    words = _language_words(name)
    return language_of_name(words[0]) if len(words) == 1 else None


def count_known(cells: Sequence[str], named: Collection[str] = ()) -> float:
    """How many roles a row names, with a little for each repeat. The header is the row that names most."""
    wanted = set(map(folded, named)) - {""}
    short = [cell.strip(' "') for cell in cells if 0 < len(cell) <= 4 * _LONGEST_NAME]
    labels = [
        cell for cell in short if not cell.endswith(":")
    ]  # `Source:` stands before its value, not above it
    roles = [
        role
        for cell in labels
        if (role := folded(cell) if wanted and folded(cell) in wanted else role_of(cell))
    ]
    # A system called refA, beside its score, is data.
    if len(roles) <= 2 * sum(map(is_number, short)):
        return 0
    return len(set(roles)) + (len(roles) - len(set(roles))) / (len(roles) + 1)
