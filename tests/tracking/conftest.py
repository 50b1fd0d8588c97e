import numpy as np
import pytest

from mttune import History

SEGMENTS, WORDS = 120, 12
# Made-up words are numbered in letters, since the QA checks would compare their digits.
AS_LETTERS = str.maketrans("0123456789", "abcdefghij")


@pytest.fixture(scope="session")
def output():
    """Output with `errors` wrong words in each segment: one number, or one for each."""

    def make(errors, wrong="x"):
        counts = np.broadcast_to(errors, SEGMENTS)
        texts = [
            " ".join(wrong if n < count else f"w{row}n{n}" for n in range(WORDS))
            for row, count in enumerate(counts)
        ]
        return [text.translate(AS_LETTERS) for text in texts]

    return make


@pytest.fixture(scope="session")
def references(output):
    return output(0)


@pytest.fixture
def history(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return History()


@pytest.fixture
def tracked(history, output, references):
    """A history of v1, v2... from each version's errors."""

    def make(*versions, **options):
        for number, errors in enumerate(versions, 1):
            history.add(f"v{number}", output(errors), references, commit="c0ffee", **options)
        return history

    return make


@pytest.fixture(scope="session")
def wmt(data):
    return data / "systems/wmt17-de-en"
