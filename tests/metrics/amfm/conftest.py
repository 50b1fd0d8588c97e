import pytest

from mttune import train_amfm

PAIRS = [
    ("der hund schläft", "the dog sleeps"),
    ("der hund frisst knochen", "the dog eats bones"),
    ("die katze schläft", "the cat sleeps"),
    ("die katze trinkt milch", "the cat drinks milk"),
    ("ein vogel singt .", "a bird sings ."),
    ("ein kind trinkt wasser .", "a child drinks water ."),
    ("ein kind singt", "a child sings"),
]


@pytest.fixture(scope="session")
def parallel_text():
    """Sources and targets."""
    return [list(side) for side in zip(*PAIRS, strict=True)]


@pytest.fixture(scope="session")
def bilingual(tmp_path_factory, parallel_text):
    path = tmp_path_factory.mktemp("amfm") / "de-en modèle"
    train_amfm(parallel_text[1], path, sources=parallel_text[0])
    return path


@pytest.fixture(scope="session")
def monolingual(tmp_path_factory, parallel_text):
    path = tmp_path_factory.mktemp("amfm") / "en"
    train_amfm(parallel_text[1], path)
    return path
