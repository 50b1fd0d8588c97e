import pytest

from mttune.corpus.formats.recognise import ReadOptions
from mttune.corpus.glossary import Term, glossary_csv, glossary_tbx, read_glossary
from mttune.errors import InputError

TERMS = [Term("folder", "Ordner", "Verzeichnis"), Term("=R&D", '<F "und" E>', "FuE"), Term("", "Vorlage", "Schablone")]


@pytest.mark.parametrize("lang", ["de", None])
def test_both_formats_read_back(write, lang):
    assert '"\'=R&D"' in glossary_csv(TERMS)
    for name, text in [("g.csv", glossary_csv(TERMS)), ("g.tbx", glossary_tbx(TERMS, lang))]:
        assert read_glossary(write(name, text), ReadOptions("de")) == TERMS
    assert read_glossary(write("none.csv", glossary_csv([])), ReadOptions()) == []


def test_another_tool_reads_our_tbx_and_we_read_its(write):
    tbx = pytest.importorskip("translate.storage.tbx")
    theirs = tbx.tbxfile.parsestring(glossary_tbx(TERMS[:2], "de").encode())
    assert [(unit.source, unit.target) for unit in theirs.units] == [(term.source, term.target) for term in TERMS[:2]]
    store = tbx.tbxfile()
    store.addsourceunit("folder").settarget("Ordner", "de")
    assert read_glossary(write("g.tbx", bytes(store)), ReadOptions()) == [Term("folder", "Ordner")]


@pytest.mark.parametrize(
    "text",
    [
        "folder,Ordner\nfile,Datei\n",
        "en;de\nfolder;Ordner\nfile;Datei\n",
        "Note,German,English\nx,Ordner,folder\ny,Datei,file\n",
        "Source term\tTranslation\nfolder\tOrdner\nfile\tDatei\n",
    ],
)
def test_tables_as_people_keep_them(write, text):
    assert read_glossary(write("g.csv", text), ReadOptions("de")) == [Term("folder", "Ordner"), Term("file", "Datei")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("folder\nfile\n", "needs a column"),
        ("a,b,c\nd,e,f\n", "not plain which"),
        ("<html/>", "expected a TBX"),
        ("", "is empty"),
    ],
)
def test_what_is_no_glossary_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_glossary(write("g.csv", text), ReadOptions())
