from dataclasses import astuple
from xml.sax.saxutils import escape

import pytest

import mttune
from mttune.corrections.records import without_revised
from mttune.pipeline.log import read_log
from mttune.server.watching import watch
from tests.server import toy_engine
from tests.server.talking import segment


def tmx(rows, target="DE-DE"):
    """As OmegaT writes a project's memory."""
    units = "".join(
        f'<tu><tuv lang="EN-US"><seg>{escape(source)}</seg></tuv>'
        f'<tuv lang="{target}" changeid="{editor}"'
        f' changedate="20260304T100000Z"><seg>{escape(text)}</seg></tuv></tu>\n'
        for source, text, editor in rows
    )
    return (
        '<?xml version="1.0"?>\n<tmx version="1.1"><header srclang="EN-US"/>'
        f"<body>\n{units}</body></tmx>"
    )


def xliff(rows, languages='source-language="en" target-language="de"'):
    units = "".join(
        f'<trans-unit id="{number}"><source>{source}</source>'
        f"<target {marks}>{text}</target>{more}</trans-unit>\n"
        for number, (source, text, marks, more) in enumerate(rows)
    )
    return (
        f'<xliff version="1.2"><file original="a" {languages}><body>\n{units}</body></file></xliff>'
    )


def by(editor, numbers):
    return [(source, edited, editor) for source, _, edited in map(segment, numbers)]


def looking(server, folder):
    steps = watch(server.run, folder)
    return lambda times=2: [next(filter(None, steps)) for _ in range(times)]


def test_an_omegat_project_is_learned_from_as_it_is_saved(start, write, tmp_path):
    server, text = start(), tmx(by("ada", range(6)))
    look = looking(server, tmp_path / "job")
    write("job/omegat.project", "<omegat/>")
    for copy in ("job-omegat.tmx", "tm/other.tmx", "omegat/project_save.tmx.1.bak"):
        write(f"job/{copy}", tmx(by("bo", [30])))
    write("job/omegat/project_save.tmx", text[: len(text) // 2])
    look()
    assert (server.status["post_edits"], len(server.status["problems"])) == (0, 1)
    write("job/omegat/project_save.tmx", text)
    look(1)
    assert server.status["post_edits"] == 0  # it may still be growing
    look(1)
    assert (server.status["post_edits"], server.status["problems"]) == (6, [])
    assert astuple(server.run.live.history[0])[:5] == (
        *segment(0),
        "omegat/project_save.tmx",
        "ada",
    )
    assert server.translate(segment(50)[0]) == segment(50)[2]

    toy_engine.asked.clear()
    write(
        "job/omegat/project_save.tmx",
        tmx([(segment(0)[0], "Anders 0.", "ada"), *by("ada", range(1, 7))]),
    )
    look()
    assert (server.status["post_edits"], toy_engine.asked) == (7, [segment(6)[0]])
    assert server.translate(segment(0)[0]) == "Anders 0."


def test_only_confirmed_machine_segments_of_the_runs_languages_are_taken(start, write, tmp_path):
    server, final = start(), 'state="final"'
    server.teach(range(6))
    server.translate(["Please TAGPAIRSTART folder TAGPAIREND now.", segment(20)[0]])
    source, raw, served = segment(20)
    rows = [
        ('Please <g id="1">folder</g> now.', 'Den <g id="1">Ordner</g>.', final, ""),
        (source, "Neu.", final, f'<alt-trans origin="mt"><target>{served}</target></alt-trans>'),
        ("Own", "Eigen", final, '<alt-trans origin="mt"><target>Selbst</target></alt-trans>'),
        ("Draft", "Entwurf", 'state="needs-review-translation"', ""),
        ("Match", "Treffer", f'{final} state-qualifier="exact-match"', ""),
    ]
    write("in/a.xlf", xliff(rows))
    write("in/drafts.xlf", xliff([("Raw", "Roh", 'state="new"', "")]))
    write("in/french.xlf", xliff(rows, 'source-language="fr" target-language="de"'))
    write("in/.hidden/a.xlf", xliff(rows))
    write("in/notes.txt", "a")
    looking(server, tmp_path / "in")()
    assert [astuple(each)[:3] for each in server.run.live.history[6:]] == [
        ("Please folder now.", "Bitte Verzeichnis jetzt.", "Den Ordner."),
        (source, raw, "Neu."),
        ("Own", "Selbst", "Eigen"),
    ]
    assert server.status["problems"] == [
        f"{tmp_path}/in/french.xlf: this run is for en to de, not 'fr to de'"
    ]


def test_what_is_left_out_is_told_and_tried_again_when_the_engine_is_back(start, write, tmp_path):
    def down(*_):
        raise mttune.SystemFailure("no route")

    server = start()
    write("in/a.tmx", tmx([*by("ada", [1]), ("Long", "a" * 10_001, "ada")]))
    look, engine, server.run.engine = looking(server, tmp_path / "in"), server.run.engine, down
    look()
    assert "the engine failed: no route" in server.status["problems"][0]
    server.run.engine = engine
    look(60)
    assert server.status["post_edits"] == 1 and "left out 1 segment" in server.status["problems"][0]


@pytest.mark.slow
def test_what_is_forgotten_leaves_no_trace_and_is_not_learned_again(start, write, tmp_path):
    server, rows = start(), [*by("ada", range(20)), ("Zanzibar merger", "Sansibar-Fusion", "bo")]
    server.translate([source for source, _, _ in rows])
    write("in/a.tmx", tmx(rows))
    looking(server, tmp_path / "in")()
    server.stop()
    assert b"Zanzibar" in (tmp_path / "run/served.db").read_bytes()
    mttune.learn(tmp_path / "run", forget_editors="bo")
    assert not [
        path
        for path in (tmp_path / "run").iterdir()
        if path.is_file() and b"nzibar" in path.read_bytes()
    ]
    server = start()
    write("in/a.tmx", tmx([*rows, *by("ada", [21])]))
    looking(server, tmp_path / "in")()
    assert (server.status["post_edits"], server.status["new"]) == (21, 20)


@pytest.mark.slow
@pytest.mark.parametrize("texts", [["Öffnen", "Offen"], ["Öffnen", "Offen", "Öffnen"]])
def test_a_segment_that_comes_twice_ends_alike_through_every_door(
    start, write, tmp_path, texts, caplog
):
    def standing(folder):
        post_edits = without_revised(read_log(tmp_path / folder / "post-edits.db")[0])
        corrected = mttune.Pipeline(tmp_path / folder).correct(["Auf"], ["Open"])
        return [post_edit.post_edit for post_edit in post_edits], corrected

    def learn_files(folder, files):
        mttune.Pipeline(tmp_path / folder, create=True).close()
        for file in files:
            rows = [f"Open\tAuf\t{text}\tmenu" for text in file]
            mttune.learn(tmp_path / folder, write("job.tsv", ["source\tmt\tpost-edit\tdoc", *rows]))

    with mttune.Pipeline(tmp_path / "one call", create=True) as pipeline:
        pipeline.learn(["Auf"] * len(texts), texts, ["Open"] * len(texts), doc="menu")
    with mttune.Pipeline(tmp_path / "several calls", create=True) as pipeline:
        for text in texts:
            pipeline.learn(["Auf"], [text], ["Open"], doc="menu")
    learn_files("one file twice", [texts, texts])
    assert (
        "replaced by a later one of the same segment" in caplog.text
        and "nothing has changed" in caplog.text
    )
    learn_files("several files", [[text] for text in texts])

    server = start(folder=tmp_path / "requests")
    for text in texts:
        assert server.own("learn", source="Open", mt="Auf", post_edit=text, doc="menu") == {
            "new": True
        }
    raw = '<alt-trans origin="mt"><target>Auf</target></alt-trans>'
    write("in/menu.xlf", xliff([("Open", text, 'state="final"', raw) for text in texts]))
    looking(start(folder=tmp_path / "watched"), tmp_path / "in")()

    for folder in ("one call", "several calls", "requests", "watched"):
        assert standing(folder) == (texts[-1:], texts[-1:])
    assert standing("one file twice") == standing("several files")
    assert standing("several files")[0] == texts[-1:]


def test_a_reviewers_approval_in_the_same_file_is_not_learned_again(start, write, tmp_path):
    server = start()
    write("in/a.tmx", tmx([*by("ada", [1]), *by("reviewer", [1])]))
    looking(server, tmp_path / "in")()
    assert [post_edit.editor for post_edit in server.run.live.history] == ["ada"]
