"""`apply` changes only unreviewed machine output, and other commands use only confirmed output."""

import pytest

import mttune
from mttune.corpus.checks.output import look_unrelated
from mttune.corpus.loading import load_corpus
from mttune.corpus.read_options import ReadOptions
from mttune.pipeline.config.post_edits import load_post_edits
from tests.corpus.formats.test_cat_files import sides, xliff, zipped

PHRASE = 'xmlns:m="http://www.memsource.com/mxlf/2.0"'


def target(attributes="", text="alt", more=""):
    return f"<target {attributes}>{text}</target>{more}"


def match(text="roh", attributes='origin="MT"'):
    return f"<alt-trans {attributes}><target>{text}</target></alt-trans>"


def inserted(attributes, text="roh"):
    return f"<mq:insertedmatch {attributes}>{text and target(text=text)}</mq:insertedmatch>"


def trados(attributes, earlier="", text="alt"):
    mark = '<mrk mtype="seg" mid="1">{}</mrk>'
    earlier = earlier and f'<sdl:prev-origin origin="{earlier}"/>'
    return (
        f"<seg-source>{mark.format('old')}</seg-source><target>{mark.format(text)}</target>"
        f'<sdl:seg-defs><sdl:seg id="1" {attributes}>{earlier}</sdl:seg></sdl:seg-defs>'
    )


@pytest.mark.parametrize(
    ("content", "attributes", "kind"),
    [
        (target('state="needs-review-translation" state-qualifier="leveraged-mt"'), "", None),
        (target('state="new"', more=match("alt")), 'approved="no"', None),
        (target('state="new"', more=match("anders")), "", "written by a person"),
        (
            target('state="needs-review-translation" state-qualifier="fuzzy-match"'),
            "",
            "from a memory",
        ),
        (target(more=match("alt", 'origin="Client" match-quality="100%"')), "", "from a memory"),
        (target('state="translated"'), "", "marked as translated"),
        (target('state="signed-off"'), "", "confirmed"),
        (target('state="new"'), 'approved="yes"', "confirmed"),
        (trados('conf="Draft" origin="amt"'), "", None),
        (trados('origin="mt" percent="90"'), "", None),
        (trados('conf="Draft" origin="nmt" locked="true"'), "", "locked"),
        (
            trados('conf="Draft" origin="tm" origin-system="MT leftovers"', "mt"),
            "",
            "from a memory",
        ),
        (trados('conf="Draft" origin="auto-propagated"'), "", "from a memory"),
        (trados('conf="Draft" origin="interactive"', "nmt"), "", "written by a person"),
        (trados('conf="RejectedTranslation" origin="nmt"'), "", "written by a person"),
        (trados('conf="Translated" origin="nmt"'), "", "confirmed"),
        (target(), 'mq:status="MachineTranslated" mq:percent="75"', None),
        (target(), 'mq:status="PreTranslated" mq:percent="101"', "from a memory"),
        (target(), 'mq:status="AssembledFromFragments"', "from a memory"),
        (target(), 'mq:status="PartiallyEdited"', "written by a person"),
        (target(), 'mq:status="Reviewer1Confirmed"', "confirmed"),
        (target(), 'mq:status="MachineTranslated" mq:locked="locked"', "locked"),
        (target(), 'm:confirmed="0" m:locked="false" m:trans-origin="mt" m:score="0.99"', None),
        (
            target(),
            'm:confirmed="0" m:trans-origin="mt" m:level-edited="true"',
            "written by a person",
        ),
        (target(), 'm:confirmed="0" m:trans-origin="tm"', "from a memory"),
        (target(), 'm:confirmed="2" m:trans-origin="mt"', "confirmed"),
    ],
)
def test_apply_changes_unreviewed_machine_output_and_counts_the_rest(
    rewrite, caplog, content, attributes, kind
):
    before = xliff(
        (1, "old", content, attributes), (2, "b", target('state="new"', "b c")), root=PHRASE
    )
    changed = before.replace(">alt<", ">neu<", 1).encode()
    assert rewrite("a.xlf", before) == (before.encode() if kind else changed)
    assert f"left alone 1 segment: 1 {kind}" in caplog.text if kind else not caplog.text
    assert rewrite("a.xlf", before, take="all") == (
        before.encode() if kind == "locked" else changed
    )


def test_xliff_2_has_its_state_on_the_segment(rewrite):
    states = {
        'state="initial"': "ALT",
        'state="initial" subState="x:tm"': "alt",
        'state="reviewed"': "alt",
    }
    parts = (
        f"<segment {state}><source>s</source><target>{text}</target></segment>"
        for state, text in states.items()
    )
    content = f'<xliff version="2.0"><file><unit id="1">{"".join(parts)}</unit></file></xliff>'
    assert rewrite("a.xlf", content.replace("ALT", "alt")) == content.replace("ALT", "neu").encode()


@pytest.mark.parametrize(
    ("states", "take", "changed", "said"),
    [
        (["translated", "translated"], None, 2, "took 2 segments as unreviewed machine output"),
        (["translated", "translated"], "sure", 0, "left alone 2 segments: 2 in doubt"),
        (["translated", "new"], None, 1, "--take unsure corrects those"),
        (["translated", "final"], "unsure", 1, "--take sure leaves them out"),
        (["", "final"], None, 1, "--take sure leaves them out"),
    ],
)
def test_what_a_state_leaves_open_is_said_and_an_option_decides(
    rewrite, caplog, states, take, changed, said
):
    content = xliff(*((n, "old", target(f'state="{state}"')) for n, state in enumerate(states)))
    assert rewrite("a.xlf", content, take=take).count(b"neu") == changed
    assert said in caplog.text


@pytest.mark.parametrize(
    ("header", "changed", "left"),
    [
        (
            "Status",
            ["Not started", "draft (AT)", "Pre-translated", "needs review", ""],
            ["Confirmed", "Draft (100%)"],
        ),
        (
            "Segment status",
            ["Unconfirmed", "Not yet approved"],
            ["Translation Approved", "In progress", "Locked"],
        ),
        ("fuzzy", ["True"], ["False"]),
        ("Locked", ["no", ""], ["yes"]),
        ("Origin", ["MT", "DeepL", "Google Translate"], ["TM", "Human", "Microsoft memory"]),
        ("Match (%)", ["0", "MT 80%", "12"], ["100", "0.78", "85 %", "8.55E+01", "CM"]),
        ("match", ["0", "1"], []),
    ],
)
def test_a_tables_columns_tell_the_same(rewrite, header, changed, left):
    def table(word):
        rows = [f"s;{word};{each}" for each in changed] + [f"s;alt;{each}" for each in left]
        return "\n".join([f"Source;Target;{header}", *rows])

    assert rewrite("a.csv", table("alt")) == table("neu").encode()


FINAL = (0, "s", target('state="final"', "gut", match()))


@pytest.mark.parametrize(
    ("content", "attributes", "kind"),
    [
        (target('state="needs-review-translation"', "roh", match()), "", "unreviewed"),
        (
            target('state="needs-review-translation"', "halb", match()),
            "",
            "edited but not confirmed",
        ),
        (target('state="final" state-qualifier="exact-match"', more=match()), "", "from a memory"),
        (target(more=match()), 'm:confirmed="1" m:trans-origin="tm"', "from a memory"),
        (target(more=match()), 'm:confirmed="1" m:trans-origin="null"', "written by a person"),
        (trados('conf="Translated" origin="interactive"', "tm") + match(), "", "from a memory"),
        (trados('conf="Draft" origin="amt"', text="roh") + match(), "", "unreviewed"),
    ],
)
def test_score_uses_confirmed_machine_output_and_counts_the_rest(
    write, caplog, content, attributes, kind
):
    path = write("a.xlf", xliff(FINAL, (1, "old", content, attributes), root=PHRASE))
    assert sides(path) == [("roh", "gut")]
    assert f"left out 1 segment of 2 (line 3): 1 {kind}; --take all" in caplog.text
    assert len(sides(path, take="all")) == 2


def test_the_file_from_before_editing_tells_the_origin(write, caplog):
    marks = [
        'conf="Draft" origin="nmt"',
        'conf="Draft" origin="tm"',
        'conf="Translated" origin="interactive"',
    ]
    before = write(
        "before.sdlxliff", xliff(*((n, "old", trados(each)) for n, each in enumerate(marks)))
    )
    after = write(
        "after.sdlxliff", xliff(*((n, "old", trados(marks[2], text=f"neu {n}")) for n in (2, 1, 0)))
    )
    assert sides(before, after) == [("alt", "neu 0")]
    assert "1 written by a person, 1 from a memory" in caplog.text
    assert len(sides(["x", "y", "z"], after)) == len(sides(after, ["x", "y", "z"])) == 3


def test_a_job_that_nobody_has_touched_is_no_perfect_score(write):
    unit = (
        1,
        "s",
        target(text="roh", more=inserted('matchtype="1" source="MT / X"')),
        'mq:status="MachineTranslated"',
    )
    with pytest.raises(
        mttune.InputError,
        match=r"no segment is confirmed machine output \(1 unreviewed\); --take all",
    ):
        mttune.score(write("a.mqxliff", xliff(unit)))


def test_a_file_that_keeps_no_states_is_used_with_a_notice(write, caplog):
    path = write("a.xlf", xliff((1, "s", target('state="new"', "gut"))))
    assert sides(["roh"], path) == [("roh", "gut")]
    assert (
        "took 1 segment as confirmed, since the file marks none as confirmed; --take sure"
        in caplog.text
    )
    with pytest.raises(mttune.InputError, match="1 in doubt"):
        mttune.score(["roh"], path, take="sure")


def test_unchanged_output_that_is_marked_as_translated_is_in_doubt(write, caplog):
    path = write("a.xlf", xliff(FINAL, (1, "s", target('state="translated"', "roh", match()))))
    assert (len(sides(path)), len(sides(path, take="sure"))) == (2, 1)
    assert "took 1 segment of unchanged output as confirmed" in caplog.text


def stopped_half_way(**more):
    rows = [
        {"src": f"s{n}", "mt": f"roh {n}", "pe": f"{'gut' if n % 2 and n < 40 else 'roh'} {n}"}
        for n in range(80)
    ]
    return [
        row | {name: values[n >= 40] for name, values in more.items()} for n, row in enumerate(rows)
    ]


def test_a_long_untouched_end_is_left_out(caplog):
    assert (
        len(sides(stopped_half_way(Status=["Confirmed"] * 2))) == 80
        and len(sides(stopped_half_way()[:45])) == 45
    )
    assert not caplog.text
    assert (
        len(sides(stopped_half_way()))
        == len(sides(stopped_half_way(Status=["Translated"] * 2)))
        == 40
    )
    assert "left out 40 segments of 80" in caplog.text
    assert len(sides(stopped_half_way(), take="unsure")) == 80
    assert (
        len(sides(stopped_half_way(), take="sure"))
        == len(sides(stopped_half_way(Status=["Done", "To do"])))
        == 40
    )


def test_an_unchanged_end_that_sorting_could_explain_is_refused():
    rows = sorted(stopped_half_way(), key=lambda row: row["mt"] == row["pe"])
    with pytest.raises(
        mttune.InputError, match=r"last 60 segments are all unchanged.*--take sure.*--take unsure"
    ):
        mttune.score(rows)
    assert (len(sides(rows, take="sure")), len(sides(rows, take="unsure"))) == (20, 80)


def test_an_untouched_end_is_no_reference_for_another_system():
    assert len(load_corpus(stopped_half_way())) == 40


def test_an_untouched_end_of_plain_files_is_scored_with_a_notice(write, caplog):
    raw, edited = (write(name, [row[name] for row in stopped_half_way()]) for name in ("mt", "pe"))
    assert len(sides(raw, edited)) == 80
    assert "took 40 segments at its end as confirmed" in caplog.text
    assert len(sides(raw, edited, take="sure")) == 40


def test_adapt_and_learn_leave_out_the_same(tmp_path, caplog):
    rows = stopped_half_way(Status=["Confirmed", "Not started"])[32:48]
    assert mttune.adapt(rows, tmp_path).inputs[0].left_out == 8
    mttune.learn(tmp_path, rows, take="all")
    assert "read 16 post-edits: 8 new, 8 known already" in caplog.text


@pytest.mark.slow
def test_a_sorted_table_is_learned_from_with_a_notice(post_edits, tmp_path, caplog):
    rows = [{"source": source, "mt": raw, "pe": edited} for source, raw, edited in post_edits[:120]]
    load_post_edits(rows, None, None, None, None, ReadOptions())
    assert "sorted" not in caplog.text
    rows.sort(key=lambda row: row["source"])
    assert mttune.adapt(rows, tmp_path).improved
    assert "look sorted" in caplog.text


@pytest.mark.parametrize(("shift", "is_unrelated"), [(0, False), (1, True), (-1, True), (7, True)])
def test_rows_that_resemble_their_neighbours_are_not_out_of_step(shift, is_unrelated):
    raw = [f"Wollen Sie das Backup mit {n * 37} Gästen teilen?" for n in range(60)]
    edited = [each.replace("Wollen", "Möchten") for each in raw[shift:] + raw[:shift]]
    assert look_unrelated(raw, edited) == is_unrelated


HISTORY = """\
<mq:minorversions><mq:historical-unit mq:status="MachineTranslated"><target>roh</target>
</mq:historical-unit></mq:minorversions>"""


@pytest.mark.parametrize(
    ("kept", "is_machines"),
    [
        (inserted('matchtype="1" source="Some new engine"'), True),
        (HISTORY + inserted('matchtype="1" source="MT / DeepL"', ""), True),
        (HISTORY + inserted('matchtype="0" source="TM / Old"', "x"), False),
        (match(attributes='origin="Microsoft-Translator" match-quality="95%"'), True),
        (match(attributes='origin="Microsoft Office"'), False),
        (match(attributes='origin="DeepL memory"'), False),
    ],
)
def test_which_match_is_the_raw_output(write, kept, is_machines):
    path = write(
        "a.xlf", xliff(FINAL, (1, "s", target(more=kept), 'mq:status="ManuallyConfirmed"'))
    )
    assert (
        sides(f"{path}#mt" if is_machines else path)
        == [("roh", "gut"), ("roh", "alt")][: 1 + is_machines]
    )


def test_earlier_versions_in_a_memoq_archive_are_passed_over(write):
    old = xliff((0, "s", target('state="final"', "alt", match())))
    path = write(
        "a.mqxlz", zipped({"document.mqxliff": xliff(FINAL), "Versions/0001/document.mqxliff": old})
    )
    assert sides(path) == [("roh", "gut")]


def test_a_memory_is_confirmed_unless_it_says_otherwise(write):
    marks = [
        ">",
        'creationid="MT!">',
        'creationid="MT!" changeid="ann">',
        '><prop type="x-ConfirmationLevel">Draft</prop>',
    ]
    units = (
        f'<tu {mark}<tuv xml:lang="en"><seg>s</seg></tuv>'
        f'<tuv xml:lang="de"><seg>{n}</seg></tuv></tu>'
        for n, mark in enumerate(marks)
    )
    path = write("a.tmx", f'<tmx><header srclang="en"/><body>{"".join(units)}</body></tmx>')
    assert load_corpus(path).references == [("0",), ("2",)]


@pytest.mark.parametrize(
    ("rule", "sources"),
    [
        ("nplurals=1; plural=0;", "*"),
        ("nplurals=2; plural=(n > 1);", "1*"),
        ("nplurals=3; plural=n==0 ? 0 : n==1 ? 1 : 2", "*1*"),
        ("nplurals=INTEGER; plural=EXPRESSION;", "1*"),
        ("nplurals=2; plural=1/(n-1);", "1*"),
    ],
)
def test_a_plural_form_has_the_source_that_its_rule_implies(write, rule, sources):
    forms = "".join(f'msgstr[{n}] "x"\n' for n in range(len(sources)))
    path = write(
        "a.po",
        f'msgid ""\nmsgstr "Plural-Forms: {rule}\\n"\n\nmsgid "1"\nmsgid_plural "*"\n{forms}',
    )
    assert load_corpus(path).sources == list(sources)


def test_the_other_commands_that_name_the_option_have_it(cli, write, tmp_path):
    edits = write("a.xlf", xliff(FINAL, (1, "s", target('state="new"', "roh", match()))))
    both = [write("one", ["roh", "roh"]), "-r", edits, "--take", "all"]
    for command in (
        ["compare", write("other", ["gut", "roh"]), *both],
        ["track", "add", "v1", *both, "--db", tmp_path / "db"],
    ):
        done = cli(*command)
        assert done.code == 0 and "left out" not in done.err, done.err


def test_an_unknown_value_of_take_is_refused():
    with pytest.raises(mttune.InputError, match="sure"):
        mttune.score(["a"], ["a"], take="everything")
