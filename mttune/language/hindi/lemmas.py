"""A light lemmatiser. It gives every dictionary form that an ending allows; words that share one are related."""

# An inflected ending, and the endings of the dictionary forms that it may stand for. The first that fits decides.
_NOMINAL_ENDINGS = (
    ("ियां", ("ी", "ि", "िया")),
    ("ियों", ("ी", "ि", "िया")),
    ("इयां", ("ई",)),
    ("इयों", ("ई",)),
    ("ुओं", ("ु", "ू")),
    ("ुएं", ("ु", "ू")),
    ("ओं", ("",)),
    ("एं", ("",)),
    ("ों", ("", "ा")),
    ("ें", ("",)),
    ("े", ("ा",)),
    ("ए", ("या", "आ")),
)
_FEMININE_ENDINGS = (("ी", ("ा",)), ("ई", ("या",)))
_PRONOUNS = {
    "मैं": "मुझ",
    "तू": "तुझ",
    "यह": "इस इसी यही ये इन इन्हीं",
    "वह": "उस उसी वही वो वे उन उन्हीं",
    "जो": "जिस जिन",
    "कौन": "किस किन",
    "कोई": "किसी किन्हीं",
    "सब": "सभी",
}
_COPULAS = {"है": "है हैं हूं", "था": "था थी थे थीं"}
_IRREGULAR = {form: lemma for lemma, forms in (_PRONOUNS | _COPULAS).items() for form in forms.split()}
_VERB_ENDINGS = ("ेंगे", "ेंगी", "एंगे", "एंगी", "ूंगा", "ूंगी", "ेगा", "ेगी", "एगा", "एगी", "ता", "ती", "ते", "या", "ए")


def nominal_lemmas(word: str, feminine: bool = False) -> set[str]:
    """The word and its possible dictionary forms. `feminine` also takes -ī for a form of -ā."""
    for ending, bases in _NOMINAL_ENDINGS + (_FEMININE_ENDINGS if feminine else ()):
        if word.endswith(ending) and len(word) > len(ending):
            return {word, *(word.removesuffix(ending) + base for base in bases)}
    return {word}


def lemmas(word: str, tag: str, verb_stem: str | None) -> set[str]:
    """The word and its possible dictionary forms. `verb_stem` is given where it is a form of a known verb."""
    if word in _IRREGULAR:
        return {word, _IRREGULAR[word]}
    if tag in ("VERB", "AUX"):
        guessed = next((word.removesuffix(ending) for ending in _VERB_ENDINGS if word.endswith(ending)), word)
        return {word, f"{verb_stem or guessed}ना"}
    # An adjective agrees with its noun, but लड़की is not a form of लड़का.
    return nominal_lemmas(word, feminine=tag in ("ADJ", "DET", "PRON"))
