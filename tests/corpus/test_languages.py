"""Language tags, and languages in the names of columns and files."""

import subprocess
import sys

import pytest

import mttune
from mttune.corpus.formats.column_names import TRANSLATION, language_of, role_of
from mttune.corpus.languages import is_language, is_right_to_left, language_code, language_tag
from mttune.pipeline.migration.manifest import with_short_language_codes
from mttune.support.files import text_digest
from mttune.tracking.suite import Suite


@pytest.mark.parametrize(
    "code, spellings",
    [
        ("de", ["de", "DE-at", "deu", "ger", "German", "deu_Latn"]),
        ("zh", ["cmn", "chi", "zh-Hant", "zho_Hans", "Simplified Chinese"]),
        ("am", ["am", "amh_Ethi", "Amharic"]),
        ("my", ["my", "mya", "bur", "Burmese"]),
        ("he", ["iw", "heb"]),
        ("bn", ["Bengali", "Bangla"]),
        ("tl", ["tl", "tgl_Latn", "Tagalog"]),
        ("no", ["no", "nor", "Norwegian"]),
        ("nb", ["nb", "nob"]),
    ],
)
def test_spellings_of_a_language(code, spellings):
    assert set(map(language_code, spellings)) == {code}


@pytest.mark.parametrize(
    "lang", ["sh", "mo", "arb", "prs", "yue", "xx", "auto", "sr@latin", "日本語", "a b", "1"]
)
def test_other_values_stay_as_they_are(lang):
    assert language_code(lang) == lang


def test_a_tag_keeps_its_region():
    assert language_tag("por_BR") == language_tag("Brazilian Portuguese") == "pt-br"


@pytest.mark.parametrize(
    "name", ["am", "my", "Amharic", "mya", "my-MM", "deu_Latn", "sun_Latn", "zh-Hant", "es-419"]
)
def test_names_that_are_languages(name):
    assert is_language(name)


@pytest.mark.parametrize(
    "name", ["src", "doc", "ref", "raw", "key", "to", "per", "doc_id", "my_text", "src_thai"]
)
def test_names_that_are_not_languages(name):
    assert not is_language(name)


@pytest.mark.parametrize(
    "name, role, lang",
    [
        ("my", TRANSLATION, "my"),
        ("MT (am)", "hypothesis", "am"),
        ("Post-edited Amharic", "post-edit", "am"),
        ("deu_Latn", TRANSLATION, "deu_Latn"),
        ("Spanish (Latin America)", TRANSLATION, "es"),
        ("Post-edit EN-DE", "post-edit", "de"),
        ("MT (zh-en)", "hypothesis", "en"),
        ("MT (en-CA)", "hypothesis", "en-CA"),
        ("My translation", None, None),
        ("Übersetzung am", None, None),
        ("HT", "reference", None),
        ("score_sd", None, None),
    ],
)
def test_the_language_of_a_column(name, role, lang):
    assert (role_of(name), language_of(name)) == (role, lang)


@pytest.mark.parametrize(
    "lang", ["ar", "iw", "ckb", "dv", "yi", "az-Arab", "ku_Arab", "pa-PK", "arz", "Urdu"]
)
def test_right_to_left(lang):
    assert is_right_to_left(lang)


@pytest.mark.parametrize(
    "lang", ["de", "az", "ku-Latn", "ar-Latn", "sd-Deva", "auto", "../x", "", None]
)
def test_not_right_to_left(lang):
    assert not is_right_to_left(lang)


def test_a_table_with_a_column_for_each_language(write):
    table = write("flores.tsv", ["eng_Latn\tamh_Ethi\tmya_Mymr", "Good day\tመልካም ቀን\tမင်္ဂလာပါ"])
    result = mttune.score(["መልካም ቀን"], table, metrics=["chrf"], lang="Amharic")
    assert result.inputs[0].columns["reference"] == ["amh_Ethi"]


@pytest.mark.parametrize(
    "stored, hashed", [("amh", "amh"), ("Burmese", "burmese"), ("per", "per"), ("deu_Latn", "de")]
)
def test_a_suite_finds_the_scores_that_release_0_3_stored(stored, hashed):
    suite = Suite("main", {"references": [["a"]], "lang": stored})
    assert suite.scoring_key_for_signature("chrf") == text_digest(
        [suite.corpus.digest, hashed, "chrf"]
    )


def test_a_signature_that_release_0_3_stored_is_the_same_metric():
    stored = {"metric": "atec|nrefs:1|language:hye|rev:1"}
    assert with_short_language_codes(stored) == {"metric": "atec|nrefs:1|language:hy|rev:1"}


@pytest.mark.slow
def test_scoring_plain_text_loads_neither_library(write):
    text = write(
        "plain.txt",
        ["However, the sun, they said, was out.", "Yes", "Fine, thanks", "So it goes"] * 20,
    )
    program = (
        "import sys, mttune;"
        " mttune.score(sys.argv[1], sys.argv[1], metrics=['chrf'], lang='en-GB');"
        "print(sorted({'babel', 'langcodes'} & set(sys.modules)))"
    )
    run = subprocess.run(
        [sys.executable, "-c", program, text], capture_output=True, text=True, check=True
    )
    assert run.stdout.strip() == "[]"
