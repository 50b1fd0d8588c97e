"""The spelling of a language in the keys under which a history caches its metric statistics.

Each key is a hash that includes the test set's language. That spelling must never change, or a
history from an earlier release would no longer find what it cached.
"""

import re

from mttune.corpus.languages import language_code

# The names and codes that release 0.3 shortened to a standard code. Never extend this list: a
# history that was stored under another spelling, such as `amh`, would no longer find its scores.
_SHORTENED_SPELLINGS = """
    afr afrikaans ara arabic bul bulgarian ben bengali cat catalan ces cze czech cym welsh dan
    danish deu ger german ell gre greek eng english spa spanish est estonian eus basque fas persian
    farsi fin finnish fra fre french gle irish glg galician guj gujarati hau hausa heb iw hebrew hin
    hindi hrv croatian hun hungarian ind indonesian isl icelandic ita italian jpn japanese kaz
    kazakh khm khmer kor korean lit lithuanian lav latvian mar marathi msa malay mlt maltese nob nld
    dut dutch nor norwegian pol polish pus pashto por portuguese ron rum romanian rus russian slk
    slovak slv slovenian sqi albanian srp serbian swe swedish swa swahili tam tamil tel telugu tha
    thai tur turkish ukr ukrainian urd urdu vie vietnamese zho chi cmn chinese
"""


def language_for_hashing(lang: str | None) -> str:
    """Return a language as the cache's keys spell it: `German` and `de-AT` both give `de`.

    The region is dropped, and no language gives an empty string.
    """
    language = re.split("[-_]", (lang or "").strip().lower())[0]
    if language in _SHORTENED_SPELLINGS.split():
        return language_code(language) or language
    return language
