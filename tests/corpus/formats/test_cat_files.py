import gzip
import io
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import InputError, score
from mttune.corpus.loading import load_corpus
from mttune.corpus.read_options import ReadOptions

TMX = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE tmx SYSTEM "tmx14.dtd">
<tmx version="1.4"><header srclang="en-US"/><body>
<tu><tuv xml:lang="en-US">\
<seg>Press <bpt i="1">&lt;b&gt;</bpt>Start<ept i="1">&lt;/b&gt;</ept> &amp; wait</seg></tuv>
    <tuv xml:lang="de-DE"><seg>Start <hi>drücken</hi><ph>{1}</ph></seg></tuv></tu>
<tu><tuv xml:lang="de-DE"><seg>Zwei
      Zeilen</seg></tuv><tuv xml:lang="en-US"><seg>Two lines</seg></tuv></tu>
</body></tmx>"""
XLIFF_1 = """<xliff version="1.2" xmlns="urn:oasis:names:tc:xliff:document:1.2"><file><body><group>
<trans-unit id="0" translate="no"><source>SKU-1</source></trans-unit>
<trans-unit id="1"><source>Press <g id="1">Start</g> &amp; wait Two lines</source>
<seg-source><mrk mtype="seg" mid="1">Press <g id="1">Start</g> &amp; wait</mrk>
<mrk mtype="seg" mid="2">Two lines</mrk></seg-source>
<target><mrk mtype="seg" mid="2">Zwei Zeilen</mrk>\
<mrk mtype="seg" mid="1">Start <x id="2"/>drücken</mrk></target>
<alt-trans><target>falsch</target></alt-trans></trans-unit></group></body></file></xliff>"""
XLIFF_2 = """<xliff version="2.0" xmlns="urn:oasis:names:tc:xliff:document:2.0" \
srcLang="en" trgLang="de"><file id="f">
<unit id="1"><originalData><data id="d">&lt;b&gt;</data></originalData>
<segment><source>Press <pc id="1">Start</pc> &amp; wait</source>\
<target>Start <ph id="2"/>drücken</target></segment>
<ignorable><source> </source></ignorable>
<segment><source>Two lines</source><target>Zwei Zeilen</target></segment></unit></file></xliff>"""
PO = r"""msgid ""
msgstr "Content-Type: text/plain; charset=UTF-8\nLanguage: de\n"

#: main.c:1
msgid "Press Start & wait"
msgstr "Start "
"drücken"

msgctxt "menu"
msgid "Two\nlines"
msgstr "Zwei\nZeilen"

#~ msgid "old"
#~ msgstr "alt"
"""


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def xliff(*units, attributes='target-language="de"', root=""):
    """Each unit is (id, source, what follows the source), and perhaps the unit's own attributes."""
    body = "\n".join(
        f'<trans-unit id="{id_}" {"".join(own)}><source>{source}</source>{rest}</trans-unit>'
        for id_, source, rest, *own in units
    )
    return (
        f'<xliff version="1.2" {root}><file original="f" {attributes}><body>\n{body}\n</body>'
        "</file></xliff>"
    )


def sides(*arguments, **options):
    """The outputs and references that were scored."""
    table = score(*arguments, **options).to_frame(segments=True)
    return list(zip(table["output"], table["reference"], strict=True))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.tmx", TMX),
        ("a.TMX", TMX.replace("UTF-8", "UTF-16").encode("utf-16")),
        ("a.tmx", TMX.replace("UTF-8", "windows-1252").replace("\n", "\r\n").encode("cp1252")),
        ("a.tmx", TMX.replace("UTF-8", "UTF-16").replace("ü", "u\u0308")),
        ("a.tmx", TMX.replace("Two lines", "Two<ph>&lt;br/&gt;</ph>lines")),
        ("a.xlf", XLIFF_1.replace("Zwei Zeilen", 'Zwei<x id="3" ctype="lb"/>Zeilen')),
        ("a.sdlxliff", XLIFF_1),
        ("no suffix", XLIFF_1),
        ("a.xlf.gz", gzip.compress(XLIFF_1.encode(), mtime=0)),
        ("a.mqxlz", zipped({"document.mqxliff": XLIFF_1, "skeleton.xml": "<a/>"})),
        ("a.po", PO),
        ("messages", PO.replace("UTF-8", "ISO-8859-1").encode("latin-1")),
        ("a.xlf", "\ufeff" + XLIFF_2),
    ],
    ids=lambda value: repr(value)[:16],
)
def test_sources_and_post_edits_without_inline_tags(write, name, content):
    path = write(name, content)
    corpus = load_corpus(path, path)
    assert corpus.sources == ["Press Start & wait", "Two lines"]
    assert corpus.references == [("Start drücken",), ("Zwei Zeilen",)]


def test_a_third_language_needs_the_target_named(write):
    path = write("a.tmx", TMX.replace("</tu>", '<tuv xml:lang="fr"><seg>oui</seg></tuv></tu>'))
    with pytest.raises(
        InputError, match=r"a.tmx#de-DE', '.*a.tmx#fr', or name the target language with --lang"
    ):
        load_corpus(path)
    assert (
        load_corpus(path, options=ReadOptions(lang="fr")).references
        == load_corpus(f"{path}#fr").references
        == [("oui",), ("oui",)]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE x [<!ENTITY a "aaaa">]>\n' + XLIFF_2, "line 1: it declares the entity a"),
        (TMX.replace("&amp;", "&nbsp;"), "line 4: it uses the entity nbsp"),
        (XLIFF_2[:-20], "line 5: not valid XML"),
        (XLIFF_2.replace("target>", "note>"), "none of its 2 segments is translated"),
        ("<html/>", "expected <tmx>, <xliff>"),
        ("<xliff>" + "<g>" * 500, "nested more than"),
    ],
)
def test_bad_files(write, content, message):
    with pytest.raises(InputError, match=message):
        load_corpus(write("a.xlf", content))


@given(
    st.sampled_from([TMX, XLIFF_1, XLIFF_2, PO]),
    st.integers(0, 500),
    st.integers(0, 80),
    st.text('<>/&"a \n', max_size=4),
)
def test_any_damage_gives_segments_or_our_error(tmp_path_factory, content, start, length, patch):
    path = tmp_path_factory.mktemp("xml") / ("a.po" if content is PO else "a.xlf")
    path.write_text(content[:start] + patch + content[start + length :])
    try:
        assert len(load_corpus(path)) <= 4
    except InputError as error:
        assert path.name in str(error)


def test_files_with_different_sources_are_refused(write):
    other = XLIFF_1.replace('mid="1">Press', 'mid="1">Hold')
    assert (
        score(write("raw.xlf", XLIFF_1), write("edited.tmx", TMX)).systems[0].scores[0].score == 0
    )
    with pytest.raises(
        InputError,
        match=r"raw.xlf: segment 1 has the source 'Hold Start & wait', but .*edited.tmx has",
    ):
        score(write("raw.xlf", other), write("edited.tmx", TMX))


EDITED = "<target>Die Tür</target>"


@pytest.mark.parametrize(
    "content",
    [
        xliff(
            (
                1,
                "The door",
                EDITED + '<alt-trans origin="tm"><target>x</target></alt-trans>'
                '<alt-trans origin="MT"><target>Die Pforte</target></alt-trans>',
            )
        ),
        xliff(
            (
                1,
                "The door",
                EDITED + '<alt-trans><target state-qualifier="mt-suggestion">Die Pforte</target>'
                "</alt-trans>",
            )
        ),
        xliff(
            (
                1,
                "The door",
                EDITED + '<mq:insertedmatch matchtype="1" source="MT / DeepL">'
                "<target>Die Pforte</target></mq:insertedmatch>",
            )
        ),
        xliff(
            (
                1,
                "The door",
                '<target>Die <mrk mtype="x-mq-tc" mq:tctype="del">Pforte</mrk>'
                '<mrk mtype="x-mq-tc" mq:tctype="ins">Tür</mrk></target>',
            )
        ),
        xliff(
            (
                1,
                "The door",
                '<target>Die <mrk mtype="x-sdl-deleted">Pforte</mrk>'
                '<mrk mtype="x-sdl-added">Tür</mrk></target>',
            )
        ),
        xliff(
            (
                1,
                "{1&gt;The&lt;1} door",
                '<target>{b&gt;Die&lt;b} Tür{2}</target><alt-trans origin="machine-trans">'
                "<target>Die{j}Pforte</target></alt-trans>",
            ),
            root='xmlns:m="http://www.memsource.com/mxlf/2.0"',
        ),
        '<xliff version="2.0"><file><unit id="1"><mtc:matches><mtc:match ref="#s" type="mt">'
        "<target>Die Pforte</target></mtc:match></mtc:matches>"
        f'<segment id="s"><source>The door</source>{EDITED}</segment></unit></file></xliff>',
    ],
    ids=[
        "alt-trans",
        "qualifier",
        "memoQ match",
        "memoQ changes",
        "Trados changes",
        "Phrase",
        "XLIFF 2",
    ],
)
def test_one_file_holds_raw_output_and_post_edit(write, content):
    path = write("job.xlf", content)
    assert sides(path) == sides(f"{path}#mt", path) == [("Die Pforte", "Die Tür")]


def test_braces_outside_phrase_are_text_and_a_memory_is_no_machine(write):
    path = write(
        "a.xlf",
        xliff(
            (
                1,
                "{0}",
                "<target>Seite {0}</target>"
                '<mq:insertedmatch matchtype="0" source="TM / Google Ads"><target>x</target>'
                "</mq:insertedmatch>",
            )
        ),
    )
    assert load_corpus(path).references == [("Seite {0}",)]
    with pytest.raises(InputError, match="does not hold both raw output and a post-edit"):
        score(path)


@pytest.mark.parametrize(
    "unit",
    [
        (2, "Light", ""),
        (2, "Light", "<target/>"),
        (2, "Light", '<target state="needs-translation">Light</target>'),
        (
            2,
            "Light",
            '<seg-source><mrk mtype="seg" mid="7">Light</mrk></seg-source>'
            '<target><mrk mtype="seg" mid="7">Light</mrk></target>'
            '<sdl:seg-defs><sdl:seg id="7" origin="source"/></sdl:seg-defs>',
        ),
    ],
)
@pytest.mark.parametrize(
    "output", [["Die Tür", "junk", "Ende"], ["Die Tür", "Ende"]], ids=["all", "translated"]
)
def test_an_untranslated_segment_is_left_out_of_every_side_and_counted(write, caplog, unit, output):
    result = score(
        output,
        write("a.xlf", xliff((1, "The door", EDITED), unit, (3, "End", "<target>Ende</target>"))),
    )
    assert result.systems[0].scores[0].segments == [0, 0]
    assert (result.inputs[0].segments, result.inputs[0].left_out) == (3, 1)
    assert (
        "left out 1 untranslated segment of 3, with no post-edit or reference (line 3)"
        in caplog.text
    )


def test_a_second_file_is_matched_by_segment_id(write, caplog):
    edited = write("pe.xlf", xliff(*((n, f"s{n}", f"<target>pe{n}</target>") for n in (1, 2, 3))))
    raw = write("raw.xlf", xliff(*((n, f"s{n}", f"<target>mt{n}</target>") for n in (3, 4, 1))))
    assert sides(raw, edited) == [("mt1", "pe1"), ("mt3", "pe3")]
    assert (
        "left out 1 untranslated segment" in caplog.text
        and "left out 1 segment that" in caplog.text
    )


def test_segments_that_are_numbered_or_split_differently_lose_no_text(write, caplog):
    def marks(tag, **texts):
        inner = " ".join(
            f'<mrk mtype="seg" mid="{mid}">{text}</mrk>' for mid, text in texts.items()
        )
        return f"<{tag}>{inner}</{tag}>"

    renumbered = (1, "A B", marks("seg-source", m4="A", m5="B") + marks("target", m0="a", m1="b"))
    split = (2, "C", marks("seg-source", m6="C") + marks("target", m6="c", m7="d"))
    assert load_corpus(write("a.xlf", xliff(renumbered, split))).references == [
        ("a",),
        ("b",),
        ("c d",),
    ]
    assert "unit 2: mid m6 against m6, m7" in caplog.text


def test_the_nearest_translate_attribute_decides(write):
    content = XLIFF_2.replace('<file id="f">', '<file translate="no">').replace(
        '<unit id="1">', '<unit id="1" translate="yes">'
    )
    assert len(load_corpus(write("a.xlf", content))) == 2


def tmx(*units):
    rows = (
        "".join(f'<tuv xml:lang="{code}"><seg>{code}</seg></tuv>' for code in unit.split())
        for unit in units
    )
    body = "".join(f"<tu>{row}</tu>" for row in rows)
    return f'<tmx><header srclang="en-US"/><body>{body}</body></tmx>'


@pytest.mark.parametrize(
    ("units", "lang", "expected"),
    [
        (["en-US de-DE", "en de"], "de", "de-DE de"),
        (["en-US de-DE", "en de"], None, "de-DE de"),
        (["en-US en-GB"], "en-GB", "en-GB"),
        (["en-US en-GB"], None, "en-GB"),
        (["en-US pt pt-BR"], "pt_br", "pt-BR"),
        (["en-US pt pt-BR"], "pt", "pt"),
        (["en-US pt-PT pt-BR", "en-US pt-PT"], "pt-BR", "pt-BR"),
    ],
)
def test_language_codes_keep_their_regions(write, units, lang, expected):
    corpus = load_corpus(write("a.tmx", tmx(*units)), options=ReadOptions(lang=lang))
    assert " ".join(texts[0] for texts in corpus.references) == expected


@pytest.mark.parametrize("lang", ["pt", "fr"])
def test_a_language_that_is_not_one_of_the_files_is_refused(write, lang):
    with pytest.raises(InputError, match="holds en-US, pt-PT, pt-BR: say which"):
        load_corpus(write("a.tmx", tmx("en-US pt-PT pt-BR")), options=ReadOptions(lang=lang))


def test_plural_forms_are_segments_and_fuzzy_ones_are_no_post_edits(write):
    more = (
        '\nmsgid "a file"\nmsgid_plural "files"\nmsgstr[0] "Datei"\nmsgstr[1] "Dateien"\n\n'
        '#, fuzzy\nmsgid "x"\nmsgstr "y"\n'
    )
    corpus = load_corpus(write("de.po", PO + more))
    assert (corpus.sources[2:], corpus.references[2:], corpus.lang) == (
        ["a file", "files"],
        [("Datei",), ("Dateien",)],
        "de",
    )


def test_each_file_of_a_folder_is_a_document(write, tmp_path):
    for side, word in {"raw": "mt", "edited": "pe"}.items():
        for name, lang in [("a", "de"), ("sub/b", "de"), ("c", "fr")]:
            write(
                f"{side}/{name}.xlf",
                xliff(
                    (1, name, f"<target>{word} {name}</target>"),
                    attributes=f'target-language="{lang}"',
                ),
            )
    write("edited/notes.txt", "not a CAT file")
    assert sides(tmp_path / "raw", tmp_path / "edited", lang="de") == [
        ("mt a", "pe a"),
        ("mt sub/b", "pe sub/b"),
    ]
    assert load_corpus(tmp_path / "edited", options=ReadOptions(lang="de")).docs == ["a", "sub/b"]
    with pytest.raises(InputError, match="holds de, fr: say which"):
        load_corpus(tmp_path / "edited")


@pytest.mark.parametrize(
    "name", ["bomb.mqxlz", "bomb.xlsx", "bomb.docx", "bomb.xlf.gz", "bomb.srt.gz"]
)
def test_an_archive_that_unpacks_past_the_limit_is_refused(write, name):
    content = (b"WEBVTT\n" if "srt" in name else b"<xliff><file>") + b" " * 25_000_000
    packed = gzip.compress(content) if name.endswith(".gz") else zipped({"xl/a.mqxliff": content})
    with pytest.raises(InputError, match=f"{name}: it unpacks to more than the limit"):
        load_corpus(write(name, packed))
