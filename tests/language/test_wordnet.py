import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import InputError
from mttune.language import wordnet
from mttune.language.wordnet import installed_wordnet, load_wordnet

FILES = {
    "index.noun": "  1 a licence\nanimal n 1 0 1 0 01\ndog n 1 1 @ 1 0 02\nmouse n 1 1 @ 1 0 03\n",
    "data.noun": (
        "01 05 n 01 animal 0 000\n"
        "02 05 n 01 dog 0 001 @ 01 n 0000\n"
        "03 05 n 01 mouse 0 001 @ 01 n 0000 |\n"
    ),
    "noun.exc": "mice mouse\n",
    "index.verb": "hold v 1 1 @ 1 0 01\nkeep v 1 1 @ 1 0 02\n",
    "data.verb": (
        "01 29 v 01 hold 0 001 @ 02 v 0000 | a cycle\n02 29 v 01 keep 0 001 @ 01 v 0000 |\n"
    ),
}


@pytest.fixture
def make(write):
    def make_wordnet(folder, **changed):
        for name in wordnet._FILE_NAMES:
            path = write(f"{folder}/{name}", (FILES | changed).get(name, ""))
        return path.parent

    return make_wordnet


@pytest.fixture(scope="module")
def princeton():
    return installed_wordnet() or pytest.skip("needs WordNet: install wordnet-base")


def test_a_folder_an_nltk_folder_and_a_zip_are_the_same_wordnet(make, tmp_path):
    plain = make("nltk dáta/corpora/wordnet")
    archive = shutil.make_archive(tmp_path / "zipped/corpora/wordnet", "zip", plain.parent)
    windows = make(
        "windows",
        **{name: text.replace("\n", "\r\n").encode("utf-8-sig") for name, text in FILES.items()},
    )
    loaded = list(
        map(load_wordnet, [plain, plain.parent.parent, archive, tmp_path / "zipped", windows])
    )
    assert {each.digest for each in loaded} == {loaded[0].digest}
    assert all(each.synsets("mice") == [("noun", "03")] for each in loaded)
    assert load_wordnet(make("other", **{"noun.exc": ""})).digest != loaded[0].digest


def test_nltk_data_is_searched(make, monkeypatch, tmp_path):
    folder = make("data/corpora/wordnet")
    monkeypatch.delenv("WNSEARCHDIR", raising=False)
    monkeypatch.delenv("WNHOME", raising=False)
    monkeypatch.setenv("NLTK_DATA", str(tmp_path / "data"))
    assert installed_wordnet().digest == load_wordnet(folder).digest


def test_a_cycle_ends_and_depth_does_not_depend_on_what_was_asked_first(make):
    loaded = load_wordnet(make("wn"))
    assert loaded.ancestors(loaded.synsets("holding")) == {("verb", "01"): 0, ("verb", "02"): 1}
    assert loaded.depth(("verb", "01")) == loaded.depth(("verb", "02")) == 3


def test_a_missing_or_damaged_wordnet_is_refused(make, write, tmp_path):
    with pytest.raises(InputError, match="no WordNet here"):
        load_wordnet(tmp_path)
    with pytest.raises(InputError, match="cannot read the zip file"):
        load_wordnet(write("broken.zip", "PK"))
    with pytest.raises(InputError, match=r"index\.noun is missing"):
        load_wordnet(
            shutil.make_archive(tmp_path / "other", "zip", write("other/a.txt", "a").parent)
        )
    with pytest.raises(InputError, match=r"index\.noun, line 1: not in WordNet's format"):
        load_wordnet(make("index", **{"index.noun": "dog n x\n"})).synsets("dog")
    with pytest.raises(InputError, match="synset 02 is missing"):
        load_wordnet(make("cut", **{"data.noun": ""})).depth(("noun", "02"))


@given(
    name=st.sampled_from(sorted(FILES)),
    start=st.integers(0, 90),
    size=st.integers(0, 9),
    text=st.text("01-@ n\n|"),
)
def test_damaged_files_give_depths_or_our_error(make, name, start, size, text):
    folder = make("wn", **{name: FILES[name][:start] + text + FILES[name][start + size :]})
    wordnet._load_cached.cache_clear()
    try:
        loaded = load_wordnet(folder)
        for word in ("dogs", "mice", "keeps"):
            assert all(
                loaded.depth(synset) >= 1 for synset in loaded.ancestors(loaded.synsets(word))
            )
    except InputError as error:
        assert str(folder) in str(error)


@pytest.mark.parametrize(
    ("word", "part", "expected"),
    [
        ("churches", "noun", ["church"]),
        ("axes", "noun", ["ax", "axis"]),
        ("boss", "noun", ["boss"]),
        ("went", "verb", ["go"]),
        ("denies", "verb", ["deny"]),
        ("taller", "adj", ["tall"]),
        ("xyzzy", "noun", []),
    ],
)
def test_morphology(princeton, word, part, expected):
    assert princeton.base_forms(word, part) == expected


def test_dog_and_cat_have_the_wu_palmer_similarity_that_nltk_documents(princeton):
    dog, cat = (princeton.ancestors(princeton.synsets(word)[:1]) for word in ("dog", "cat"))
    depths = {shared: 2 * princeton.depth(shared) for shared in dog.keys() & cat.keys()}
    assert max(
        depth / (depth + dog[shared] + cat[shared]) for shared, depth in depths.items()
    ) == pytest.approx(6 / 7)
