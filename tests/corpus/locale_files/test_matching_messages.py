"""Messages are matched by key, in the plural forms of the target language, in every command."""

import json

import pytest
import sacrebleu

import mttune
from mttune.corpus.against_test_set import load_output
from mttune.corpus.judgments.reading import read_judgments
from mttune.corpus.layout import RowLayout
from mttune.corpus.loading import load_test_set
from mttune.corpus.message_keys import plural_form
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.sides import InputReader
from mttune.corpus.testset import Corpus, Provenance
from mttune.errors import InputError
from mttune.qa_checks.inputs import read_outputs

ENGLISH = {"open": "Open it", "file_one": "A file", "file_other": "Files", "quit": "Quit now"}
CZECH = {
    "quit": "Ukončit hned",
    "file_one": "Soubor",
    "file_few": "Soubory",
    "file_other": "Souborů",
    "open": "Otevřít to",
}
CZECH_KEYS = ["open", "file[one]", "file[few]", "file[other]", "quit"]
JAPANESE = {"open": "開く", "file_other": "ファイル", "quit": "終了"}


@pytest.fixture
def save(write):
    return lambda name, messages: write(name, json.dumps(messages, indent=1))


@pytest.fixture
def load(save):
    def load_files(output, reference=None, source=ENGLISH, lang=None, **keywords):
        return load_test_set(
            {"mt": save("out.json", output)},
            reference and save("ref.json", reference),
            source and save("src.json", source),
            options=ReadOptions(lang=lang),
            **keywords,
        )

    return load_files


def output_lines(outputs, sources, references):
    """Return each output's line for each segment, as `qa` reports them."""
    read = read_outputs(InputReader(ReadOptions()), outputs, sources, references)
    return {output.name: output.lines for output in read}


def without(messages, *keys):
    return {key: text for key, text in messages.items() if key not in keys}


def test_a_key_names_its_plural_form():
    keys = ["a[few]", "a", "a[0]", "few]", "a[few].b"]
    assert list(map(plural_form, keys)) == ["few", None, None, None, None]


@pytest.mark.parametrize("reference", [None, CZECH])
def test_a_form_that_the_source_lacks_pairs_with_its_other(load, save, reference, caplog):
    loaded = load(CZECH, reference)
    assert loaded.corpus.keys == CZECH_KEYS
    assert loaded.corpus.sources == ["Open it", "A file", "Files", "Files", "Quit now"]
    assert loaded.outputs["mt"] == ["Otevřít to", "Soubor", "Soubory", "Souborů", "Ukončit hned"]
    outputs = {"mt": save("out.json", CZECH)}
    references = reference and save("ref.json", reference)
    assert output_lines(outputs, save("src.json", ENGLISH), references)["mt"] == [6, 3, 4, 5, 2]
    assert not caplog.text


@pytest.mark.parametrize("lang", [None, "ja"])
@pytest.mark.parametrize("reference", [None, JAPANESE])
def test_a_form_that_the_language_lacks_is_not_missing(load, reference, lang, caplog):
    loaded = load(JAPANESE, reference, lang=lang)
    assert loaded.corpus.keys == ["open", "file[other]", "quit"]
    assert loaded.outputs["mt"] == ["開く", "ファイル", "終了"]
    assert not caplog.text


def test_a_single_text_stands_for_the_form_other(load):
    loaded = load(without(JAPANESE, "file_other") | {"file": "ファイル"})
    assert loaded.outputs["mt"] == ["開く", "ファイル", "終了"]
    loaded = load(CZECH, source={"open": "Open it", "file": "Files: {n}", "quit": "Quit now"})
    assert loaded.corpus.keys == CZECH_KEYS


@pytest.mark.parametrize("form", ["one", "few", "other"])
@pytest.mark.parametrize("evidence", [{"lang": "cs"}, {"reference": CZECH}])
def test_a_form_that_the_language_needs_is_missing(load, evidence, form, caplog):
    loaded = load(without(CZECH, f"file_{form}"), **evidence)
    texts = dict(zip(loaded.corpus.keys, loaded.outputs["mt"], strict=True))
    assert [key for key, text in texts.items() if not text] == [f"file[{form}]"]
    assert f"lacks 1 key, counted as empty: 'file[{form}]'" in caplog.text


def test_without_a_language_the_other_messages_show_which_forms_are_needed(load, caplog):
    source = ENGLISH | {"day_one": "A day", "day_other": "Days"}
    load(CZECH | {"day_other": "Dnů"}, source=source)
    assert "lacks 2 keys, counted as empty: 'day[one]' and 'day[few]'" in caplog.text


def test_a_missing_key_is_scored_as_empty_and_an_extra_one_is_named(save, caplog):
    output = without(CZECH, "open") | {"old": "Starý"}
    result = mttune.score(save("out.json", output), save("ref.json", CZECH), metrics="chrf")
    texts = [output.get(key, "") for key in CZECH]
    expected = sacrebleu.corpus_chrf(texts, [list(CZECH.values())]).score
    assert result.systems[0].scores[0].score == pytest.approx(expected)
    assert "lacks 1 key, counted as empty: 'open'" in caplog.text
    assert "left out 1 extra key that" in caplog.text and "'old'" in caplog.text


def test_a_message_without_a_reference_is_left_out_by_name(load, caplog):
    loaded = load(CZECH, without(CZECH, "quit") | {"open": ""})
    assert loaded.corpus.keys == ["file[one]", "file[few]", "file[other]"]
    assert "no post-edit or reference ('open' and 'quit')" in caplog.text


def test_files_with_no_key_in_common_are_refused(load):
    with pytest.raises(InputError, match="no key in common"):
        load({"ui": CZECH, "more": "x"}, CZECH)


def test_formats_and_root_keys_may_differ(write):
    source = write("a.yml", "en:\n  menu:\n    open: Open\n    quit: Quit\n")
    reference = write("b.yml", "de:\n  menu:\n    quit: Ende\n    open: Auf\n")
    output = write("c.properties", "menu.open=Öffnen\nmenu.quit=Beenden\n")
    loaded = load_test_set({"mt": output}, reference, source)
    assert loaded.corpus.references == [("Auf",), ("Ende",)]
    assert loaded.outputs["mt"] == ["Öffnen", "Beenden"]
    assert loaded.corpus.lang == "de"
    languages = [(file.source_lang, file.lang) for file in loaded.corpus.provenance.inputs]
    assert languages == [(None, "de"), ("en", None), (None, None)]


def test_a_table_with_the_keys_pairs_with_a_locale_file(write):
    table = write("job.csv", ["key,source,reference", "b,Two,Zwei", "a,One,Eins", "c,Six,Sechs"])
    output = write("out.properties", "a=Ein\nb=Zwo\n")
    assert load_test_set({"mt": output}, table).outputs["mt"] == ["Zwo", "Ein", ""]


def test_lines_without_keys_follow_the_source_only_if_that_is_certain(save, write):
    lines = write("out.txt", ["o", "f1", "f2", "q"])
    files = ({"mt": lines}, save("ref.json", CZECH), save("src.json", ENGLISH))
    with pytest.raises(InputError, match=r"different orders; .* --pair-by line"):
        load_test_set(*files)
    loaded = load_test_set(*files, options=ReadOptions(pair_by="line"))
    assert loaded.outputs["mt"] == ["o", "f1", "f2", "f2", "q"]
    assert loaded.corpus.references[0] == ("Otevřít to",)


def test_a_later_output_pairs_with_a_stored_test_set(load, save, caplog):
    first = load(CZECH, without(CZECH, "open")).corpus
    layout = RowLayout(**json.loads(json.dumps(first.provenance.layout.stored_form())))
    stored = Corpus(first.references, first.sources, provenance=Provenance(layout=layout))
    assert stored.keys == CZECH_KEYS[1:]

    later = dict(reversed(without(CZECH, "file_few").items()))
    output = load_output(save("v2.json", later), stored, ReadOptions())
    assert output.texts == ["Soubor", "", "Souborů", "Ukončit hned"]
    assert "lacks 1 key, counted as empty: 'file[few]'" in caplog.text


def test_a_test_set_of_sources_takes_its_forms_from_an_output(save):
    source = save("en.json", ENGLISH)
    first = load_test_set({}, None, source, forms_of=save("cs.json", CZECH)).corpus
    assert (first.keys, first.lang) == (CZECH_KEYS, "cs")
    assert load_test_set({}, None, source, forms_of=first).corpus.keys == CZECH_KEYS


def test_the_gate_fails_on_a_key_that_a_later_version_lacks(cli, save, tmp_path):
    history = ["--db", tmp_path / "history.db"]
    test_set = ["-s", save("src.json", ENGLISH)]
    test_set += ["-r", save("ref.json", CZECH | {"quit": "Skončit hned"})]
    later = dict(reversed(without(CZECH, "file_few").items()))
    for name, messages in [("v1", CZECH), ("v2", later)]:
        added = cli("track", "add", name, save(f"{name}.json", messages), *test_set, *history)
        assert added.code == 0, added.err
    checked = cli("track", "check", *history, "--json")
    assert checked.code == 1
    assert [(found["segment"], found["kind"]) for found in checked.json["violations"]] == [
        (3, "empty")
    ]


def test_compare_counts_each_systems_missing_keys(save):
    outputs = [save("a.json", CZECH | {"quit": "Konec"}), save("b.json", without(CZECH, "open"))]
    loaded = load_test_set(dict(zip("ab", outputs, strict=True)), save("ref.json", CZECH))
    assert [texts.count("") for texts in loaded.outputs.values()] == [0, 1]


def test_lines_of_plain_files_and_tables_are_known(write):
    table = write("out.csv", ["id,mt", "b,zwei", "", "a,eins"])
    reference = write("ref.csv", ["id,reference", "a,ein", "b,zwo"])
    plain = write("out.txt", ["eins", "zwei"])
    outputs = {"table": table, "plain": plain, "list": ["x", "y"]}
    lines = output_lines(outputs, None, reference)
    assert lines == {"table": [4, 2], "plain": [1, 2], "list": [None, None]}
    assert load_test_set(outputs, reference).corpus.keys is None


def test_a_table_may_spell_plural_forms_as_the_locale_file_does(save, write):
    table = write("job.csv", ["key,reference", *(f"{key},{text}!" for key, text in CZECH.items())])
    output = save("out.json", dict(reversed(CZECH.items())))
    assert load_test_set({"mt": output}, table).outputs["mt"] == list(CZECH.values())


def test_a_table_without_keys_is_paired_by_its_sources(save, write):
    rows = [f"{source},{source}!" for source in reversed(ENGLISH.values())]
    table = write("out.csv", ["source,mt", *rows])
    loaded = load_test_set({"mt": table}, None, save("src.json", ENGLISH))
    assert loaded.outputs["mt"] == [f"{source}!" for source in ENGLISH.values()]


def test_nothing_is_learned_from_a_key_that_the_output_lacks(load, caplog):
    loaded = load(without(CZECH, "open") | {"quit": "Konec"}, CZECH, to_correct=True)
    assert loaded.corpus.keys == CZECH_KEYS[1:]
    assert "left out 1 untranslated segment" in caplog.text and "('open')" in caplog.text


def test_judgments_find_their_messages_by_key(save, write):
    def read(rows):
        files = {"hypotheses": save("out.json", CZECH), "references": save("ref.json", CZECH)}
        return read_judgments(write("scores.csv", rows), **files)

    judgments = read(["key,score", "open,1", "file_few,2", "file[one],3"])
    assert list(judgments.hypotheses) == ["Otevřít to", "Soubory", "Soubor"]
    with pytest.raises(InputError, match=r"line 3: .* has no key 'gone'"):
        read(["key,score", "open,1", "gone,2"])
    with pytest.raises(InputError, match="needs one column with the keys"):
        read(["score", *"12345"])


def test_a_test_set_that_is_given_again_keeps_its_order(load, save):
    first = load(CZECH, CZECH).corpus
    again = load_test_set({}, save("cs.json", CZECH), forms_of=first).corpus
    assert again.keys == CZECH_KEYS
    assert again.references == first.references
