import pytest

from mttune.corpus.tokens import Vocabulary


@pytest.fixture(scope="session")
def score_texts():
    """A model's log10 probability of each text."""

    def score(model, texts, **settings):
        vocabulary = Vocabulary()
        return model.score(vocabulary.encode(texts, "none"), vocabulary.words, **settings)

    return score
