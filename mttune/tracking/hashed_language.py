"""How a suite's language enters the keys of its stored scores."""

import re

from mttune.corpus.languages import language_code

# The spellings that release 0.3 shortened. Never extend this: a suite that was stored under
# another, such as `amh`, would no longer find its scores.
_SHORTENED = """
    afr afrikaans ara arabic bul bulgarian ben bengali cat catalan ces cze czech cym welsh dan
    danish deu ger german ell gre greek eng english spa spanish est estonian eus basque fas persian
    farsi fin finnish fra fre french gle irish glg galician guj gujarati hau hausa heb iw hebrew hin
    hindi hrv croatian hun hungarian ind indonesian isl icelandic ita italian jpn japanese kaz
    kazakh khm khmer kor korean lit lithuanian lav latvian mar marathi msa malay mlt maltese nob nld
    dut dutch nor norwegian pol polish pus pashto por portuguese ron rum romanian rus russian slk
    slovak slv slovenian sqi albanian srp serbian swe swedish swa swahili tam tamil tel telugu tha
    thai tur turkish ukr ukrainian urd urdu vie vietnamese zho chi cmn chinese
"""


def hashed_language(lang: str | None) -> str:
    """Return a suite's stored language without its region, in the spelling that its keys have."""
    base = re.split("[-_]", (lang or "").strip().lower())[0]
    if base in _SHORTENED.split():
        return language_code(base) or base
    return base
