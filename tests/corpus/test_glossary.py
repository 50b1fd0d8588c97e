import openpyxl
import pytest

import mttune
from mttune.corpus.glossary import Term, glossary_csv, glossary_tbx, read_glossary
from mttune.corpus.read_options import ReadOptions
from mttune.errors import InputError

TERMS = [
    Term("folder", "Ordner", "Verzeichnis"),
    Term("=R&D", '<F "und" E>', "FuE"),
    Term("", "Vorlage", "Schablone"),
]


@pytest.mark.parametrize("lang", ["de", None])
def test_both_formats_read_back(write, lang):
    assert '"\'=R&D"' in glossary_csv(TERMS)
    for name, text in [
        ("g.csv", glossary_csv(TERMS)),
        ("g.tbx", glossary_tbx(TERMS, lang and "en", lang)),
    ]:
        assert read_glossary(write(name, text), ReadOptions(lang="de")) == TERMS
    assert read_glossary(write("none.csv", glossary_csv([])), ReadOptions()) == []


def test_another_tool_reads_our_tbx_and_we_read_its(write):
    tbx = pytest.importorskip("translate.storage.tbx")
    theirs = tbx.tbxfile.parsestring(glossary_tbx(TERMS[:2], "en", "de").encode())
    assert [(unit.source, unit.target) for unit in theirs.units] == [
        (term.source, term.target) for term in TERMS[:2]
    ]
    store = tbx.tbxfile()
    store.addsourceunit("folder").settarget("Ordner", "de")
    assert read_glossary(write("g.tbx", bytes(store)), ReadOptions()) == [Term("folder", "Ordner")]


@pytest.mark.parametrize(
    "text",
    [
        "folder,Ordner\nfile,Datei\n",
        "en;de\nfolder;Ordner\nfile;Datei\n",
        "Note,German,English\nx,Ordner,folder\ny,Datei,file\n",
        "key,note,en,de\n1,x,folder,Ordner\n2,y,file,Datei\n",
        "Client:,Acme\n\nTerm (DE),Term (EN)\nOrdner,folder\nDatei,file\n",
        "sep=,\nExported terms\n\nfolder,Ordner,EN,DE\nfile,Datei,EN,DE\n",
        "source,target,source_lang,target_lang\nfolder,Ordner,en,de\n"
        "file,Datei,en,de\nfile,fichier,en,fr\n",
        "folder,Ordner\nfile,Datei,EN,DE\n",
        "Source term\tTranslation\nfolder\tOrdner\nfile\tDatei\n",
    ],
)
def test_tables_as_people_keep_them(write, text):
    assert read_glossary(write("g.csv", text), ReadOptions(lang="de")) == [
        Term("folder", "Ordner"),
        Term("file", "Datei"),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("folder\nfile\n", "needs a column"),
        ("a,b,c\nd,e,f\n", "not clear which"),
        ("<html/>", "expected a TBX"),
        ("", "is empty"),
    ],
)
def test_what_is_no_glossary_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_glossary(write("g.csv", text), ReadOptions())


def tbx(*entries, root="en"):
    """Each entry gives the content of each language."""
    body = "".join(
        "<termEntry>"
        + "".join(f'<langSet xml:lang="{lang}">{terms}</langSet>' for lang, terms in entry.items())
        + "</termEntry>"
        for entry in entries
    )
    return (
        f'<?xml version="1.0"?>\n<martif type="TBX" xml:lang="{root}">'
        f"<text><body>{body}</body></text></martif>"
    )


def tig(term, **notes):
    return (
        f"<tig><term>{term}</term>"
        + "".join(f'<termNote type="{k}">{v}</termNote>' for k, v in notes.items())
        + "</tig>"
    )


def tbx3(style, note):
    terms = [("Lasche", "deprecated"), ("Register", "admitted"), ("Reiter", "preferred")]
    german = "".join(
        f"<termSec><term>{term}</term>{note.format(f'{status}Term-admn-sts')}</termSec>"
        for term, status in terms
    )
    return (
        f'<tbx style="{style}" type="TBX-Basic" xml:lang="en"'
        ' xmlns="urn:iso:std:iso:30042:ed-2" xmlns:min="urn:min">'
        f'<text><body><conceptEntry id="c"><langSec xml:lang="de">{german}</langSec>'
        '<langSec xml:lang="en"><termSec><term>tab</term></termSec>'
        "</langSec></conceptEntry></body></text></tbx>"
    )


def tab(german):
    return tbx({"en": tig("tab"), "de": german})


PHRASE_ROWS = [
    [
        "CID",
        "concept_note",
        *(
            name
            for lang in ("en", "de", "az")
            for name in ("TID", lang, "status", "forbidden", "preferred", "usage")
        ),
    ],
    [
        "c",
        "",
        "1",
        "tab",
        "New",
        "false",
        "false",
        "",
        "2",
        "Lasche",
        "New",
        "true",
        "false",
        "",
        "3",
        "x",
        "New",
        "false",
    ],
    [
        "c",
        "",
        "",
        "",
        "",
        "",
        "",
        "",
        "4",
        "Register",
        "New",
        "false",
        "false",
        "",
        "5",
        "y",
        "New",
        "true",
        "true",
    ],
    [
        "c",
        "",
        "",
        "",
        "",
        "",
        "",
        "",
        "6",
        "Reiter",
        "New",
        "false",
        "true",
        "Avoid it in menus",
        "7",
        "z",
        "New",
        "true",
    ],
]
WITH_A_FORBIDDEN_TERM = {
    "Phrase": tab(
        tig("Lasche", forbidden="true", preferred="false")
        + tig("Register", forbidden="false", preferred="false")
        + tig("Reiter", forbidden="false", preferred="true", status="Approved")
    ),
    "Phrase's table": "".join(",".join(row) + "\n" for row in PHRASE_ROWS),
    "Weblate": tab(
        tig("Lasche", administrativeStatus="obsolete") + tig("Reiter", usageNote="never deprecated")
    ),
    "Weblate's own entry": tbx(
        {"en": tig("tab"), "de": tig("Lasche")}, {"en": tig("tab"), "de": tig("Reiter")}
    ).replace("<termEntry>", '<termEntry weblate-flags="terminology, forbidden">', 1),
    "grouped notes": tab(
        "<ntig><termGrp><term>Lasche</term><termNoteGrp>"
        '<termNote type="normativeAuthorization">supersededTerm'
        "</termNote></termNoteGrp></termGrp></ntig>" + tig("Reiter")
    ),
    "DCA": tbx3("dca", '<termNote type="administrativeStatus">{}</termNote>'),
    "DCT": tbx3("dct", "<min:administrativeStatus>{}</min:administrativeStatus>"),
    "a status column": "Source,Target,Status\ntab,Lasche,Do not use\ntab,Reiter,approved\n",
    "a column for each language": (
        "en,de,Avoid (de),fr,Avoid (fr)\ntab,Reiter,Lasche,onglet,patte\n"
    ),
}


@pytest.mark.parametrize("style", WITH_A_FORBIDDEN_TERM)
def test_a_forbidden_term_is_replaced_by_the_preferred_one(write, style):
    path = write("g", WITH_A_FORBIDDEN_TERM[style])
    assert read_glossary(path, ReadOptions(lang="de")) == [Term("tab", "Reiter", "Lasche")]


def test_a_workbook_with_a_cover_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported by", "nobody"])
    sheet = book.create_sheet()
    for row in PHRASE_ROWS:
        sheet.append([{"true": True, "false": False}.get(cell, cell) for cell in row])
    book.save(tmp_path / "g.xlsx")
    assert read_glossary(tmp_path / "g.xlsx", ReadOptions(lang="de")) == [
        Term("tab", "Reiter", "Lasche")
    ]


def test_translate_toolkit_finds_the_same_terms_and_statuses(write):
    store = pytest.importorskip("translate.storage.tbx").tbxfile
    text = glossary_tbx(TERMS[:1], "fr", "de_CH")
    (unit,) = store.parsestring(text.encode()).units
    assert [(term.text, term.deprecated) for term in unit.get_target_terms("de-CH")] == [
        ("Ordner", False),
        ("Verzeichnis", True),
    ]
    assert unit.gettarget("fr") == "folder"
    text = tab(tig("Lasche", administrativeStatus="deprecatedTerm-admn-sts") + tig("Reiter"))
    (unit,) = store.parsestring(text.encode()).units
    theirs = {term.deprecated: term.text for term in unit.get_target_terms()}
    assert read_glossary(write("g.tbx", text), ReadOptions()) == [
        Term(unit.source, theirs[False], theirs[True])
    ]


@pytest.mark.parametrize("lang", ["de", None])
@pytest.mark.parametrize("row", ["{}\t{}", "{},{}", '"{}","{}","EN","DE"', "{}\t{}\ten\tde"])
def test_a_file_without_a_header_loses_no_term(write, row, lang):
    pairs = [
        ("ok", "OK"),
        ("shared calendar, read-only", "geteilter Kalender"),
        ("source", "Quelle"),
        ("it", "es"),
    ]
    pairs = [pair for pair in pairs if row != "{},{}" or "," not in pair[0]]
    path = write("g.csv", [row.format(*pair) for pair in pairs])
    assert read_glossary(path, ReadOptions(lang=lang)) == [Term(*pair) for pair in pairs]


def test_deepl_rows_of_other_pairs_are_left_out(write):
    path = write("g.csv", ["Lasche,tab,de,en", "tab,onglet,en,fr", "tab,Reiter,en,de"])
    assert read_glossary(path, ReadOptions(lang="de", source_lang="en")) == [Term("tab", "Reiter")]


WORDS = {"de": "Stuhl", "fr": "chaise", "en": "chair", "pt-PT": "assento", "pt-BR": "cadeira"}


@pytest.mark.parametrize(
    "text",
    [
        tbx({lang: tig(word) for lang, word in WORDS.items()}),
        [",".join(WORDS), ",".join(WORDS.values())],
    ],
    ids=["TBX", "table"],
)
def test_the_languages_of_the_job_decide(write, text, caplog):
    path = write("g", text)
    for source, target in [("en", "de"), ("fr", "en"), ("de", "pt-BR")]:
        assert read_glossary(path, ReadOptions(lang=target, source_lang=source)) == [
            Term(WORDS[source], WORDS[target])
        ]
    assert not caplog.text
    assert (
        read_glossary(path, ReadOptions(lang="de", source_lang="it"))
        == read_glossary(path, ReadOptions(lang="ja"))
        == []
    )
    assert "no terms to use from it into de; it holds de, fr" in caplog.text
    for lang in (None, "pt"):
        with pytest.raises(InputError, match="say which is the target"):
            read_glossary(path, ReadOptions(lang=lang))


def test_an_unknown_source_language_is_the_files_own_and_is_named(write, caplog):
    path = write("g.tbx", tbx({lang: tig(word) for lang, word in WORDS.items()}))
    assert read_glossary(path, ReadOptions(lang="de")) == [Term("chair", "Stuhl")]
    assert "took en as the source language" in caplog.text


@pytest.mark.parametrize(
    "text",
    [tbx(), "source,target\n", "source,target\ntab,\n", tab(tig("Lasche", forbidden="true"))],
)
def test_a_glossary_with_nothing_to_use_gets_a_notice(write, text, caplog):
    assert read_glossary(write("g", text), ReadOptions()) == []
    assert "has no terms to use" in caplog.text


@pytest.mark.parametrize(
    ("name", "job"),
    [
        ("job.csv", "Source (fr),MT (de)\nUne chaise chair,Ein chaise chair\n"),
        (
            "job.xlf",
            '<xliff version="1.2"><file source-language="fr-FR" target-language="de-DE">'
            '<body><trans-unit id="1">'
            "<source>Une chaise chair</source>"
            '<target state="needs-review-translation">Ein chaise chair</target>'
            "</trans-unit></body></file></xliff>",
        ),
    ],
)
def test_apply_takes_the_languages_from_the_job(adapted, write, name, job):
    glossary = write("g.tbx", tbx({lang: tig(word) for lang, word in WORDS.items()}))
    assert mttune.apply(adapted.folder, write(name, job), force=glossary).translations == [
        "Ein Stuhl chair"
    ]


@pytest.mark.slow
def test_the_tbx_of_a_run_names_its_languages(post_edits, tmp_path):
    store = pytest.importorskip("translate.storage.tbx").tbxfile
    rows = [
        dict(zip(["Source (en)", "MT (de-AT)", "Post-edit (de-AT)"], row, strict=True))
        for row in post_edits
    ]
    result = mttune.adapt(rows, tmp_path)
    units = store.parsestring((tmp_path / "glossary.tbx").read_bytes()).units
    assert result.adaptation.terms
    assert [(unit.gettarget("en") or "", unit.gettarget("de-AT")) for unit in units] == [
        (term.source, term.target) for term in result.adaptation.terms
    ]


def test_a_glossary_between_two_forms_of_one_language(write):
    path = write("g.csv", ["en,en-GB", "trunk,boot"])
    assert read_glossary(path, ReadOptions(lang="en-GB", source_lang="en")) == [
        Term("trunk", "boot")
    ]


@pytest.mark.parametrize("kind", ["po", "xliff", "tmx", "jsonl"])
def test_a_glossary_in_a_format_for_translations(write, kind):
    content = '{"source": "tab, closed", "target": "Reiter"}'
    if kind != "jsonl":
        store = pytest.importorskip("translate.storage.factory").getclass(f"g.{kind}")()
        unit = store.addsourceunit("tab, closed")
        unit.target = "Reiter"
        content = bytes(store).replace(b'lang="xx"', b'lang="de"')
    assert read_glossary(write(f"g.{kind}", content), ReadOptions(lang="de")) == [
        Term("tab, closed", "Reiter")
    ]


def test_a_glossary_is_not_taken_for_a_list_to_forbid(rewrite, write):
    with pytest.raises(mttune.InputError, match="is a table, but --forbid takes"):
        rewrite("a.txt", "alt\n", forbid=write("terms.csv", ["source,target", "old,neu"]))


def test_a_term_has_its_concepts_other_admitted_translations(write):
    def tig(term, status):
        note = f'<termNote type="administrativeStatus">{status}Term-admn-sts</termNote>'
        return f"<tig><term>{term}</term>{note}</tig>"

    targets = tig("Mappe", "admitted") + tig("Ordner", "preferred") + tig("Folder", "deprecated")
    path = write(
        "terms.tbx",
        '<martif xml:lang="en"><termEntry><langSet xml:lang="en"><tig><term>folder</term></tig>'
        f'</langSet><langSet xml:lang="de">{targets}</langSet></termEntry></martif>',
    )
    [term] = read_glossary(path, ReadOptions(lang="de"))
    assert term == Term("folder", "Ordner", "Folder")
    assert term.alternatives == ("Mappe",)
    assert glossary_csv([term]) == glossary_csv([Term("folder", "Ordner", "Folder")])
    assert "alternatives" not in glossary_csv([term])
