"""A word-for-word engine. It fails on `BREAK`, and on `WAIT` until a file named `go` exists."""

import re
import time
from pathlib import Path

from tests.server.talking import WORDS

asked = []


def translate(sources):
    asked.extend(sources)
    if any("BREAK" in source for source in sources):
        raise RuntimeError(f"cannot translate {sources}")
    while any("WAIT" in source for source in sources) and not Path("go").exists():
        Path("waiting").touch()
        time.sleep(0.01)
    return [
        re.sub(r"[A-Za-z]+", lambda word: WORDS.get(word[0], word[0]), source) for source in sources
    ]
