from itertools import combinations
from pathlib import Path

import mttune.demo
from mttune.corpus.phrase_table import read_phrase_table
from mttune.corpus.text import read_lines

SAMPLE = Path(mttune.demo.__file__).parent / "sample"


def test_no_sentence_is_in_two_parts():
    for first, second in [
        ("tune.src", "test.src"),
        *combinations(["tune.ref", "test.ref", "lm.txt"], 2),
    ]:
        assert not set(read_lines(SAMPLE / first)) & set(read_lines(SAMPLE / second))


def test_the_table_covers_every_word_but_numbers():
    known = {
        word
        for phrase in read_phrase_table(SAMPLE / "phrase-table.txt").numbers
        for word in phrase.split()
    }
    words = {
        word
        for part in ("tune.src", "test.src")
        for line in read_lines(SAMPLE / part)
        for word in line.split()
    }
    assert all(word.isdigit() for word in words - known)
