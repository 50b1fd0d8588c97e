import pytest
from hypothesis import given
from hypothesis import strategies as st

from mttune import InputError, score
from mttune.corpus.testset import load_corpus

TMX = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE tmx SYSTEM "tmx14.dtd">
<tmx version="1.4"><header srclang="en-US"/><body>
<tu><tuv xml:lang="en-US"><seg>Press <bpt i="1">&lt;b&gt;</bpt>Start<ept i="1">&lt;/b&gt;</ept> &amp; wait</seg></tuv>
    <tuv xml:lang="de-DE"><seg>Start <hi>drücken</hi><ph>{1}</ph></seg></tuv></tu>
<tu><tuv xml:lang="de-DE"><seg>Zwei
      Zeilen</seg></tuv><tuv xml:lang="en-US"><seg>Two lines</seg></tuv></tu>
</body></tmx>"""
XLIFF_1 = """<xliff version="1.2" xmlns="urn:oasis:names:tc:xliff:document:1.2"><file><body><group>
<trans-unit id="0" translate="no"><source>SKU-1</source></trans-unit>
<trans-unit id="1"><source>Press <g id="1">Start</g> &amp; wait Two lines</source>
<seg-source><mrk mtype="seg" mid="1">Press <g id="1">Start</g> &amp; wait</mrk>
<mrk mtype="seg" mid="2">Two lines</mrk></seg-source>
<target><mrk mtype="seg" mid="2">Zwei Zeilen</mrk><mrk mtype="seg" mid="1">Start <x id="2"/>drücken</mrk></target>
<alt-trans><target>falsch</target></alt-trans></trans-unit></group></body></file></xliff>"""
XLIFF_2 = """<xliff version="2.0" xmlns="urn:oasis:names:tc:xliff:document:2.0" srcLang="en" trgLang="de"><file id="f">
<unit id="1"><originalData><data id="d">&lt;b&gt;</data></originalData>
<segment><source>Press <pc id="1">Start</pc> &amp; wait</source><target>Start <ph id="2"/>drücken</target></segment>
<ignorable><source> </source></ignorable>
<segment><source>Two lines</source><target>Zwei Zeilen</target></segment></unit></file></xliff>"""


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
        ("a.xlf", "\ufeff" + XLIFF_2),
    ],
)
def test_sources_and_post_edits_without_inline_tags(write, name, content):
    path = write(name, content)
    corpus = load_corpus(path, path)
    assert corpus.sources == ["Press Start & wait", "Two lines"]
    assert corpus.references == [("Start drücken",), ("Zwei Zeilen",)]


def test_a_third_language_needs_the_target_named(write):
    path = write("a.tmx", TMX.replace("</tu>", '<tuv xml:lang="fr"><seg>oui</seg></tuv></tu>'))
    with pytest.raises(InputError, match="holds en-us, de-de, fr: say which is the target with --lang"):
        load_corpus(path)
    assert load_corpus(path, lang="fr").references == [("oui",), ("oui",)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (XLIFF_2.replace("<target>Zwei Zeilen</target>", ""), "line 5: this segment has no target text"),
        ('<!DOCTYPE x [<!ENTITY a "aaaa">]>\n' + XLIFF_2, "line 1: it declares the entity a"),
        (TMX.replace("&amp;", "&nbsp;"), "line 4: it uses the entity nbsp"),
        (XLIFF_2[:-20], "line 5: not valid XML"),
        (
            XLIFF_2.replace("<target>Zwei Zeilen</target>", '<target state="new"/>'),
            "line 5: this segment has no target",
        ),
        ("<html/>", "expected <tmx> or <xliff>"),
        ("<xliff>" + "<g>" * 500, "nested more than"),
    ],
)
def test_bad_files(write, content, message):
    with pytest.raises(InputError, match=message):
        load_corpus(write("a.xlf", content))


@given(
    st.sampled_from([TMX, XLIFF_1, XLIFF_2]), st.integers(0, 500), st.integers(0, 80), st.text('<>/&"a ', max_size=4)
)
def test_any_damage_gives_segments_or_our_error(tmp_path_factory, content, start, length, patch):
    path = tmp_path_factory.mktemp("xml") / "a.xlf"
    path.write_text(content[:start] + patch + content[start + length :])
    try:
        assert len(load_corpus(path)) <= 3
    except InputError as error:
        assert "a.xlf" in str(error)


def test_files_with_different_sources_are_refused(write):
    other = XLIFF_1.replace('mid="1">Press', 'mid="1">Hold')
    assert score(write("raw.xlf", XLIFF_1), write("edited.tmx", TMX)).systems[0].scores[0].score == 0
    with pytest.raises(InputError, match=r"raw.xlf: segment 1 has the source 'Hold Start & wait', but the references"):
        score(write("raw.xlf", other), write("edited.tmx", TMX))
