import itertools
import random

import pytest

NOUNS = ["cat", "dog", "owl", "fox", "hen", "ram"]
VERBS = ["sees", "likes", "finds", "hears"]
THINGS = ["a lamp", "a door", "a boat", "a tree", "a coin"]


@pytest.fixture
def sources(tmp_path, monkeypatch):
    """Sixty made-up sentences, whose right translation is in capitals.

    The current folder is a scratch one.
    """
    monkeypatch.chdir(tmp_path)
    sentences = [
        f"the {noun} {verb} {thing}."
        for noun, verb, thing in itertools.product(NOUNS, VERBS, THINGS)
    ]
    return random.Random(0).sample(sentences, 60)
