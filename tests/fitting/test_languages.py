import pytest

from mttune.corpus.judgments.reading import read_judgments
from mttune.fitting.languages import looks_like_other_language

REFERENCES = {
    "en": "systems/wmt17-de-en/reference.ref",
    "de": "systems/wmt24-en-de/test/reference.de",
    "es": "systems/wmt24-en-es/reference.es",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "lang"),
    [
        ("wmt23-mqm-en-de", "de"),
        ("wmt24-esa-en-cs", "cs"),
        ("en-hi-mqm", "hi"),
        ("ted-zh-en-mqm", "en"),
    ],
)
def test_real_judgments_look_foreign_only_beside_another_language(data, name, lang):
    judgments = read_judgments(data / f"judgments/{name}.tsv")
    for other_lang, path in REFERENCES.items():
        texts = (data / path).read_text("utf-8").splitlines()
        assert looks_like_other_language(judgments, texts) == (other_lang != lang)
