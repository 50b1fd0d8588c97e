"""What `qa` reads: no segment is left out, and each violation leads to its row."""

import json

import pandas as pd
import pytest

import mttune
from mttune.errors import InputError

# Model-written.
SOURCES = [
    "Close the window before you leave the room.",
    "Take {count} tablets with a glass of water.",
    "The pump starts when the tank is empty.",
    "Keep the door closed during the night.",
    "Clean the filter with a soft brush.",
    "Ask your doctor before you travel.",
]
GERMAN = [
    "Schließen Sie das Fenster, bevor Sie den Raum verlassen.",
    "Nehmen Sie {count} Tabletten mit einem Glas Wasser ein.",
    "Die Pumpe startet, wenn der Tank leer ist.",
    "Halten Sie die Tür während der Nacht geschlossen.",
    "Reinigen Sie den Filter mit einer weichen Bürste.",
    "Fragen Sie Ihren Arzt, bevor Sie verreisen.",
]
FRENCH = [
    "Fermez la fenêtre avant de quitter la pièce.",
    "Prenez {count} comprimés avec un verre d'eau.",
    "La pompe démarre lorsque le réservoir est vide.",
    "Gardez la porte fermée pendant la nuit.",
    "Nettoyez le filtre avec une brosse douce.",
    "Consultez votre médecin avant de voyager.",
]
BROKEN = [GERMAN[0], GERMAN[1].replace("{count}", "die"), "", SOURCES[3], *GERMAN[4:]]
FAULTS = [(2, "markup"), (3, "empty"), (4, "untranslated")]


def errors(result, *fields):
    fields = fields or ("segment", "kind")
    found = [violation for violation in result.violations if violation.is_error]
    return [tuple(getattr(violation, name) for name in fields) for violation in found]


def tsv(**columns):
    return ["\t".join(row) for row in [columns, *zip(*columns.values(), strict=True)]]


def xliff(units):
    lines = [f'<trans-unit id="{name}">{content}</trans-unit>' for name, content in units.items()]
    opening = '<xliff version="1.2"><file source-language="en" target-language="de"><body>'
    return [opening, *lines, "</body></file></xliff>"]


def unit(source, target, state="translated"):
    return f'<source>{source}</source><target state="{state}">{target}</target>'


def test_plain_files_with_a_source_a_reference_or_both(write):
    output = write("de.txt", BROKEN)
    assert errors(mttune.qa(output, SOURCES)) == FAULTS
    assert errors(mttune.qa(output, SOURCES, GERMAN)) == FAULTS
    by_reference = mttune.qa(output, references=GERMAN)
    assert errors(by_reference, "line", "file") == [(line, str(output)) for line in (2, 3, 4)]
    with pytest.raises(InputError, match=r"give the source \(-s\), a reference \(-r\), or both"):
        mttune.qa(output)


def test_an_output_that_is_all_copied_or_all_blank_is_reported(write):
    copied = write("copied.tsv", tsv(source=SOURCES, target=SOURCES))
    assert errors(mttune.qa(copied, lang="de"), "kind") == [("untranslated",)] * 6
    assert errors(mttune.qa(write("blank.txt", [""] * 6), SOURCES), "kind") == [("empty",)] * 6


def test_a_table_of_sources_and_translations_gives_each_rows_line_and_id(write):
    table = write("job.tsv", tsv(id=list("abcdef"), source=SOURCES, target=BROKEN))
    assert errors(mttune.qa(table), "segment", "line", "id") == [
        (2, 3, "b"),
        (3, 4, "c"),
        (4, 5, "d"),
    ]
    assert errors(mttune.qa(pd.DataFrame({"source": SOURCES, "target": BROKEN}))) == FAULTS


def test_rows_without_a_reference_are_checked_too(write):
    references = [GERMAN[0], "", "", "", *GERMAN[4:]]
    table = write("job.tsv", tsv(source=SOURCES, mt=BROKEN, reference=references))
    assert errors(mttune.qa(table)) == FAULTS


def test_post_edits_that_only_copy_the_output_excuse_nothing(write):
    table = write("job.tsv", tsv(source=SOURCES, mt=BROKEN, postedit=BROKEN))
    assert errors(mttune.qa(table)) == FAULTS
    # The blank is still an error, since a blank post-edit is no reference.
    assert errors(mttune.qa(table, take="all")) == [(3, "empty")]
    assert errors(mttune.qa(table, references=f"{table}#postedit")) == [(3, "empty")]


def test_a_column_in_another_language_is_no_reference(write):
    table = write("all.tsv", tsv(en=SOURCES, de=BROKEN, fr=FRENCH))
    result = mttune.qa(f"{table}#de")
    assert errors(result) == FAULTS
    assert {violation.reference for violation in result.violations} == {None}


def test_each_of_several_outputs_has_its_own_language(write):
    outputs = [write("de.txt", BROKEN), write("fr.txt", FRENCH)]
    result = mttune.qa(outputs, SOURCES)
    assert [(output.lang, output.errors) for output in result.outputs] == [("de", 3), ("fr", 0)]
    assert "Of 2 outputs, de.txt failed." in result.verdict


def test_an_xliff_files_targets_are_checked_whatever_their_state_and_not_its_raw_mt(write):
    match = '<alt-trans origin="MT"><target>{}</target></alt-trans>'
    units = {
        f"u{row}": unit(SOURCES[row], BROKEN[row], "new") + match.format(GERMAN[row])
        for row in range(6)
    }
    file = write("job.xlf", xliff(units))
    assert errors(mttune.qa(file), "line", "id", "kind") == [
        (3, "u1", "markup"),
        (4, "u2", "empty"),
        (5, "u3", "untranslated"),
    ]
    assert errors(mttune.qa(f"{file}#mt")) == []


def test_a_lost_inline_code_of_xliff_is_an_error_and_lost_formatting_a_warning(write):
    units = {
        "lost": unit('Take <x id="N"/> tablets.', "Nehmen Sie Tabletten."),
        "kept": unit('Take <x id="N"/> drops.', '<x id="N"/> Tropfen nehmen.'),
        "bold": unit('Close the <g id="1">door</g>.', "Schließen Sie die Tür."),
    }
    file = write("job.xlf", xliff(units))
    found = [(v.id, v.severity, v.message) for v in mttune.qa(file).violations]
    assert found == [
        ("lost", "error", 'the inline code <x id="N"> is missing'),
        ("bold", "warning", 'the inline code <g id="1"> is missing'),
    ]
    assert mttune.qa(file, skip="markup").passed


def test_units_that_only_one_file_has_are_reported_or_checked(write):
    references = {f"u{row}": unit(SOURCES[row], GERMAN[row]) for row in (0, 2, 4, 5)}
    output = {f"u{row}": unit(SOURCES[row], BROKEN[row]) for row in (5, 4, 1, 0)}
    result = mttune.qa(write("out.xlf", xliff(output)), None, write("ref.xlf", xliff(references)))
    assert errors(result, "source", "kind", "line") == [
        (SOURCES[2], "empty", None),
        (SOURCES[1], "markup", 4),
    ]
    assert result.violations[0].message == "the translation is missing from the file"


@pytest.mark.parametrize("targets", [BROKEN, [""] * 6], ids=["broken", "template"])
def test_a_po_files_fuzzy_and_untranslated_entries_are_checked(write, targets):
    entries = [
        f'#, fuzzy\nmsgid "{source}"\nmsgstr "{target}"\n'
        for source, target in zip(SOURCES, targets, strict=True)
    ]
    expected = FAULTS if any(targets) else [(number, "empty") for number in range(1, 7)]
    assert errors(mttune.qa(write("de.po", entries))) == expected


def test_a_locale_files_missing_keys_are_errors_and_its_extra_keys_are_counted(write):
    source = {f"k{row}": text for row, text in enumerate(SOURCES)}
    output = {f"k{row}": BROKEN[row] for row in (5, 4, 1, 0)} | {"old": "Alt", "k3": GERMAN[3]}
    result = mttune.qa(
        write("de.json", json.dumps(output, indent=1)),
        write("en.json", json.dumps(source, indent=1)),
    )
    assert errors(result, "key", "kind", "line") == [("k1", "markup", 4), ("k2", "empty", None)]
    assert "Not checked: 1 extra segment" in result.verdict


def test_a_locale_file_has_the_plural_forms_of_its_own_language(write):
    def android(forms):
        items = [f'<item quantity="{form}">{text}</item>' for form, text in forms.items()]
        return ['<resources><plurals name="files">', *items, "</plurals></resources>"]

    source = write("values/strings.xml", android({"one": "%d file", "other": "%d files"}))
    czech = {"one": "%d soubor", "few": "%s soubory", "many": "%d souboru", "other": "%d souborů"}
    outputs = [
        write("values-cs/strings.xml", android(czech)),
        write("values-ja/strings.xml", android({"other": "%d 個のファイル"})),
    ]
    assert set(errors(mttune.qa(outputs, source), "key", "line")) == {("files[few]", 3)}


def test_each_output_is_held_to_its_own_languages_terms(write):
    glossary = write("terms.csv", ["en,de,fr", "pump,Pumpe,compresseur"])
    table = write("all.tsv", tsv(en=SOURCES, de=GERMAN, fr=FRENCH))
    result = mttune.qa({lang: f"{table}#{lang}" for lang in ("de", "fr")}, glossary=glossary)
    assert errors(result, "system", "segment", "kind") == [("fr", 3, "term")]
    with pytest.raises(InputError, match="give it with -s"):
        mttune.qa(GERMAN, references=GERMAN, glossary=glossary)


def test_files_of_different_lengths_are_refused(write):
    with pytest.raises(InputError, match="has 5 segments"):
        mttune.qa(write("de.txt", GERMAN[:5]), SOURCES)
