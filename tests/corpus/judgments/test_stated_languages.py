import pytest

from mttune.corpus.judgments.reading import read_judgments


@pytest.mark.parametrize(
    ("heading", "cells", "languages"),
    [
        ("lp", ["en-de"], ("de",)),
        ("lp", ["cs-en", "zh-en"], ("en",)),
        ("pair", ["en-cs_CZ", "EN-DE"], ("cs", "de")),
        ("Language pair", ["de-fr", "en_US-pt_BR", "English > German"], ("de", "fr", "pt")),
        ("language", ["en-de", "deu", "German", "de-CH"], ("de",)),
        ("locale", ["fr-ca", "pt-br", "zh-Hans", "es_419"], ("es", "fr", "pt", "zh")),
        ("pair", ["1", "A-B", ""], ()),
        ("source_lang", ["de"], ()),
    ],
)
def test_a_column_names_the_target_languages(heading, cells, languages):
    rows = [
        {"hyp": f"a {n}", "ref": f"b {n}", "score": n, heading: cell}
        for n, cell in enumerate(cells * 3)
    ]
    assert read_judgments(rows).stated_languages == languages


def test_a_heading_names_it_whatever_the_user_says():
    rows = [{"MT (German)": f"a {n}", "ref": f"b {n}", "score": n} for n in range(3)]
    assert read_judgments(rows, lang="es").stated_languages == ("de",)
