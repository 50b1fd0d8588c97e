"""One spelling for the variants that Hindi writers use freely."""

import re
import unicodedata
from functools import lru_cache

_NUKTA, _JOINERS = "\u093c", "\u200b\u200c\u200d\u00ad"
_LETTERS = str.maketrans(
    {
        **dict.fromkeys(_NUKTA + _JOINERS),
        "ँ": "ं",
        "॥": "।",
        "|": "।",
        **dict(zip("०१२३४५६७८९", "0123456789", strict=True)),
    }
)
# A nasal before a stop of its own class may be written as an anusvara: हिन्दी, हिंदी.
_CLASS_NASAL = re.compile("ङ्(?=[क-घ])|ञ्(?=[च-झ])|ण्(?=[ट-ढ])|न्(?=[च-झट-ढत-ध])|म्(?=[प-भ])")
# A glide before a final e or ī is optional, unless it ends a cluster: गये, गए.
_GLIDE = re.compile("(?<=[\u0904-\u094c])य([ेी])(?=(?:ं|ं?ग[ाेी])?$)")
_FULL_VOWELS = {"े": "ए", "ी": "ई"}


@lru_cache(maxsize=250_000)  # room for all of Hindi WordNet
def normalise(word: str) -> str:
    """A word without nukta or joiners, and with one form of nasals, glides, digits and the danda."""
    if word.isascii():
        return word.translate(_LETTERS)
    plain = unicodedata.normalize("NFC", unicodedata.normalize("NFD", word).translate(_LETTERS))
    return _GLIDE.sub(lambda glide: _FULL_VOWELS[glide[1]], _CLASS_NASAL.sub("ं", plain))


def devanagari_share(text: str) -> float:
    """The share of a text's letters that are Devanagari; 1 if it has no letters."""
    letters = list(filter(str.isalpha, text))
    return sum("\u0900" <= letter <= "\u097f" for letter in letters) / len(letters) if letters else 1.0
