"""Finding a term in running text, as whole words where the script has spaces."""

import re
from functools import lru_cache
from typing import Any

UNSPACED = r"[\p{Han}\p{Hiragana}\p{Katakana}ー\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}]"
_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}_]--{UNSPACED}]"


@lru_cache(maxsize=50_000)
def phrase_pattern(phrase: str, any_case: bool = False, ending: int = 0) -> Any:
    """It may be followed by up to `ending` more letters."""
    import regex

    before, after = (bool(regex.match(_LETTER, end, regex.VERSION1)) for end in (phrase[0], phrase[-1]))
    words = r"\s+".join(map(re.escape, phrase.split()))
    pattern = f"(?<!{_LETTER})" * before + words + f"{_LETTER}{{0,{ending}}}(?!{_LETTER})" * after
    return regex.compile(pattern, regex.VERSION1 | regex.IGNORECASE * any_case)
