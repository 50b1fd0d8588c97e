"""WMT's files, and what decoders print."""

import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mttune
from mttune import InputError
from mttune.corpus.loading import load_corpus, read_segments
from mttune.corpus.nbest.reader import read_nbest

TEXTS = ["the boat left", "a < b & c", "call us"]
XML = """<?xml version="1.0"?><dataset><doc id="d1"><src lang="de"><p><seg id="1">s1</seg>\
<seg id="2">s2</seg></p></src>
<ref lang="en" translator="A"><p><seg id="1">the boat left</seg>\
<seg id="2">a &lt; b &amp; c</seg></p></ref>
<ref lang="en" translator="B"><p><seg id="1">a ship went</seg><seg id="2">b</seg></p></ref>
<hyp lang="en" system="X"><p><seg id="1">a ship went</seg><seg id="2">b</seg></p></hyp></doc>
<doc id="d2"><src lang="de"><p><seg id="1">s3</seg></p></src><ref lang="en" translator="A"><p>\
<seg id="1">call us</seg></p></ref>
<hyp lang="en" system="X"><p><seg id="1">call us</seg></p></hyp></doc></dataset>"""
SGML = """<tstset trglang="en"><DOC docid="d2" sysid=X>
<seg id="1"> call us </seg></DOC><doc docid="d1" sysid="X">
<p><seg id=1>the boat
left</seg><seg id="2">a < b &amp; c</seg></p></doc></tstset>"""
OUTPUTS = {
    "fairseq": [
        "2020-01-01 | INFO | loading",
        *(
            line
            for n in (2, 0, 1)
            for line in (f"S-{n}\ts", f"H-{n}\t-0.5\tx@@ y", f"D-{n}\t-0.5\t{TEXTS[n]}")
        ),
    ],
    "Sockeye": [
        json.dumps({"score": 0.5, "sentence_id": n, "translation": text})
        for n, text in enumerate(TEXTS, 1)
    ],
    "Sockeye n-best": [
        json.dumps({"scores": [[0.5], [0.9]], "translations": [text, "x"]}) for text in TEXTS
    ],
    "Sockeye with scores": [f"0.512\t{text}" for text in TEXTS],
    "OpenNMT": [f"{text}\t-0.5" for text in TEXTS],
    "OpenNMT log": [
        line
        for n, text in enumerate(TEXTS, 1)
        for line in (f"SENT {n}: ['s']", f"PRED {n}: {text}", "PRED SCORE: -0.5", "")
    ],
    "Marian": [f"{text} ||| 0-0 1-1" for text in TEXTS],
    "Moses": [f"{text.replace(' ', ' |0-0| ', 1)} |1-2| " for text in TEXTS],
    "n-best": [
        f"{n} ||| {each} ||| LM= -1 ||| -1" for n, text in enumerate(TEXTS) for each in (text, "x")
    ],
}


def test_wmt_xml_has_documents_and_several_references(write):
    path = write("wmt.xml", XML)
    corpus = load_corpus(path)
    assert (corpus.docs, corpus.sources, corpus.lang) == (
        ["d1", "d1", "d2"],
        ["s1", "s2", "s3"],
        "en",
    )
    assert list(map(len, corpus.references)) == [2, 2, 1]
    assert read_segments(f"{path}#A", "") == TEXTS
    assert mttune.score(path).systems[0].scores[0].score == 0


def test_sgml_is_matched_by_document_and_id(write):
    assert mttune.score(write("hyp.sgm", SGML), f"{write('wmt.xml', XML)}#A").systems[0].scores[
        0
    ].segments == [0, 0, 0]
    with pytest.raises(InputError, match="line 2: this <seg> is never closed"):
        load_corpus(write("hyp.sgm", SGML.replace("us </seg>", "us")))


@pytest.mark.parametrize("decoder", OUTPUTS)
def test_a_decoders_output_is_its_translations_alone(write, decoder):
    result = mttune.score(write("out.txt", OUTPUTS[decoder]), TEXTS)
    assert result.systems[0].scores[0].segments == [0, 0, 0]
    assert result.inputs[0].columns["output"] == ["translation"]


def test_output_that_alone_is_tokenised_gets_a_notice(write, caplog):
    mttune.score(write("out.txt", ["It &apos;s here ."] * 3), TEXTS)
    assert "looks tokenised" in caplog.text


def test_a_fairseq_file_with_gaps_or_cut_off_is_not_shifted(write):
    lines = OUTPUTS["fairseq"]
    with pytest.raises(InputError, match="run to 2, so some are missing"):
        mttune.score(write("out", lines[:-3]), TEXTS)
    with pytest.raises(InputError, match="line 8: segment 1 has no translation"):
        mttune.score(write("out", lines[:-2]), TEXTS)


def neural_lists(segments):
    """The decoder prefers the short candidate, and the reference is the long one."""
    lists = [[(f"w{n}", -0.3), (f"w{n} and more", -0.5)] for n in range(segments)]
    return {
        "fairseq": [
            f"H-{n}\t{score}\t{text}" for n in reversed(range(segments)) for text, score in lists[n]
        ],
        "Sockeye": [
            json.dumps({"translations": [t for t, _ in each], "scores": [-s for _, s in each]})
            for each in lists
        ],
        "OpenNMT": [f"{text}\t{score}" for each in lists for text, score in each],
        "OpenNMT without scores": [text for each in lists for text, _ in each],
        "Moses with marks": [
            f"{n} ||| {t} |0-1| ||| s= {s} length= {len(t.split())} ||| {s}"
            for n, each in enumerate(lists)
            for t, s in each
        ],
    }


@pytest.mark.parametrize("decoder", neural_lists(1))
@pytest.mark.slow
def test_n_best_lists_start_from_the_decoders_choice_and_can_be_tuned(write, tmp_path, decoder):
    files = {
        "nbest": write("list", neural_lists(12)[decoder]),
        "references": [f"w{n} and more" for n in range(12)],
    }
    result = mttune.tune(None, tmp_path / "run", **files, optimizer="mert", restarts=1)
    assert (result.tune.start, result.tune.tuned) == (pytest.approx(10 / 3), 0)


def test_opennmt_lines_that_do_not_fall_into_blocks_are_refused(write):
    with pytest.raises(InputError, match="line 3: the scores are not in blocks of 3"):
        read_nbest(write("list", neural_lists(3)["OpenNMT"]), segments=2)


@given(
    st.sampled_from([XML, SGML, *map("\n".join, OUTPUTS.values())]),
    st.integers(0, 700),
    st.integers(0, 30),
    st.text('<>/|"-1\t\n', max_size=4),
)
def test_any_damage_gives_segments_or_our_error(tmp_path, content, start, length, patch):
    start %= len(content)
    (tmp_path / "a").write_text(content[:start] + patch + content[start + length :])
    with suppress(InputError):
        assert len(read_segments(tmp_path / "a", "", role="hypothesis")) <= 16
    with suppress(InputError):
        assert len(read_nbest(tmp_path / "a", segments=3).ids) <= 16
