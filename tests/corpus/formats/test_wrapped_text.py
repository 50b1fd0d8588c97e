"""Text that comes wrapped: in a serialised object, in a harness's verdict, or after an id."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import mttune
from mttune.corpus.files import File
from mttune.corpus.formats.recognise import read_table
from mttune.corpus.formats.table import ABSENT
from mttune.corpus.read_options import ReadOptions
from mttune.errors import InputError

FRENCH = [
    "Il pleut, n'est-ce pas ?",
    'Le musée "Rodin" ferme à six heures.',
    "C'est \"l'été\" [sic] (nan).",
]
OTHER = [
    "Il tombe de la pluie depuis ce matin, et cela va durer.",
    "On ferme le musée.",
    "Voici l'été.",
]
ENGLISH = ["It rains, doesn't it?", "The Rodin museum closes at six.", "It is summer."]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def columns_of(path, part=None):
    table, _ = read_table(File(path, ReadOptions()), part)
    return table and {name: table.cells(index) for index, name in enumerate(table.header)}


def write_lines(name, lines):
    Path(name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return name


def write_csv(*rows, delimiter=","):
    with Path("a.csv").open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream, delimiter=delimiter).writerows(rows)
    return "a.csv"


def chrf(*arguments, **keywords):
    return mttune.score(*arguments, metrics=["chrf"], **keywords).systems[0].scores[0].score


def array(*items):
    return np.array(items, dtype=object)


SERIALISERS = {
    "list": lambda *texts: str(list(texts)),
    "tuple": lambda *texts: str(texts),
    "JSON": lambda *texts: json.dumps(texts),
    "NumPy's str": lambda *texts: str(array(*texts)),
    "NumPy's repr": lambda *texts: repr(np.array(texts)),
    "NumPy's strings": lambda *texts: str(list(np.array(texts))),
    "nested": lambda *texts: str([array(text) for text in texts]),
}


@pytest.mark.parametrize("serialiser", SERIALISERS)
def test_a_serialised_list_gives_a_column_for_each_item(serialiser):
    cells = map(SERIALISERS[serialiser], FRENCH, OTHER)
    path = write_csv(["references", "source"], *zip(cells, ENGLISH, strict=True), delimiter=";")
    assert columns_of(path) == {"references 1": FRENCH, "source": ENGLISH, "references 2": OTHER}


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "jsonl"])
def test_a_serialised_dictionary_gives_the_columns_of_a_real_one(suffix):
    pairs = [
        str({"en": english, "fr": french}) for english, french in zip(ENGLISH, FRENCH, strict=True)
    ]
    frame = pd.DataFrame({"translation": pairs, "mt": OTHER})
    path = f"a.{suffix}"
    if suffix == "xlsx":
        frame.to_excel(path, index=False)
    elif suffix == "jsonl":
        frame.to_json(path, orient="records", lines=True)
    else:
        frame.to_csv(path, index=False, sep="," if suffix == "csv" else "\t")
    assert columns_of(path) == {"translation.en": ENGLISH, "mt": OTHER, "translation.fr": FRENCH}
    assert columns_of(path, "translation")["translation"] == pairs
    assert columns_of(path, "1")["translation"] == pairs


def test_objects_are_unpacked_under_a_header_of_unknown_names():
    pairs = [{"en": english, "fr": french} for english, french in zip(ENGLISH, FRENCH, strict=True)]
    assert columns_of(write_csv(["pair"], *zip(pairs, strict=True)))["pair.fr"] == FRENCH
    lines = ["pair\tremark", *(f"{pair}\tgood" for pair in pairs)]
    assert columns_of(write_lines("a.tsv", lines))["pair.fr"] == FRENCH


def test_messages_that_numpy_printed_give_a_column_for_each_speaker():
    turns = [
        array({"role": "user", "content": "Hi"}, {"role": "assistant", "content": text})
        for text in FRENCH
    ]
    path = write_csv(
        ["id", "source", "messages"], *zip("abc", ENGLISH, turns, strict=True), delimiter=";"
    )
    assert columns_of(path)["messages.assistant"] == FRENCH


@pytest.mark.parametrize(
    "texts",
    [
        ["[Music]", "[MAN] Hello.", "[Applause]"],
        ["{0} files", "{name}", "{count, plural, one {# file} other {# files}}"],
        ['{"ok": "yes"}', "Send this.", "Then wait."],
        ['("Oui")', '["Ode" plays]', "[1]"],
        ["[ERROR] Disk full", "[ERROR] No such file", "[ERROR] Timed out"],
        ["[PASS] means success.", "Anything else is a fault.", "[FAIL] too."],
        ["1.\tOpen the lid.", "2.\tPour.", "3.\tClose it."],
        ["1.1\tScope", "1.2\tTerms", "1.3\tFees"],
        ["1\tOpen the lid.", "2\tPour.", "1\tClose it."],
        ["1\tOpen the lid.", "2\tPour.", "Close it."],
        ["1990", "1991", "1992"],
        ["MP3", "A4", "H2O"],
    ],
)
def test_honest_text_stays_as_it_is(texts):
    assert columns_of(write_lines("a.txt", texts)) is None
    assert columns_of(write_csv(["mt", "ref"], *zip(texts, texts, strict=True)))["mt"] == texts


def test_a_damaged_object_is_refused_and_never_run(tmp_path):
    cells = [str([FRENCH[0]]), str([FRENCH[1]]), "['a', open('ran', 'w')]"]
    with pytest.raises(InputError, match=r"line 4.*serialised objects.*a\.csv#ref"):
        columns_of(write_csv(["mt", "ref"], *zip(OTHER, cells, strict=True)))
    assert not (tmp_path / "ran").exists()


def test_a_list_of_tokens_is_not_taken_for_many_references():
    with pytest.raises(InputError, match="'ref' is a list of tokens"):
        columns_of(write_csv(["mt", "ref"], [FRENCH[0], OTHER[0].split()]))


def test_a_file_of_printed_dictionaries_is_read_as_records():
    path = write_lines("out.txt", [{"translation_text": text} for text in FRENCH])
    assert columns_of(path) == {"translation_text": FRENCH}
    assert columns_of(path, "text") is None
    path = write_lines("out.txt", [[{"translation_text": text}] for text in FRENCH])
    assert chrf(path, FRENCH) == 100


def test_apply_changes_a_plain_column_beside_objects_but_not_the_objects(rewrite):
    content = "meta,mt\n\"{'a': 'alt', 'b': 'alt'}\",ein alt Haus\n"
    assert rewrite("a.csv", content).decode() == content.replace("ein alt", "ein neu")
    with pytest.raises(InputError, match="cannot be written back"):
        rewrite("b.csv", "source,mt\nan old house,['ein alt Haus']\n")


IN_MEMORY = {
    "arrays": lambda rows: pd.DataFrame({"refs": [array(*row) for row in rows]}),
    "text first": lambda rows: pd.DataFrame({"refs": [rows[0][0], *rows[1:]]}),
    "printed": lambda rows: pd.DataFrame({"refs": [str(array(*row)) for row in rows]}),
    "Arrow values": lambda rows: pd.DataFrame(
        {"refs": pd.Series(list(pa.array(rows)), dtype=object)}
    ),
    "Arrow table": lambda rows: pa.table({"refs": rows}),
    "Arrow array": pa.array,
    "series of tuples": pd.Series,
    "series of dictionaries": lambda rows: pd.Series([{"refs": array(*row)} for row in rows]),
}


@pytest.mark.parametrize("kind", IN_MEMORY)
def test_objects_in_memory_give_their_text(kind):
    rows = [(FRENCH[0],), (FRENCH[1], OTHER[1]), (FRENCH[2],)]
    expected = chrf(OTHER, [FRENCH, [None, OTHER[1], None]])
    assert chrf(OTHER, IN_MEMORY[kind](rows)) == expected


def test_an_object_that_is_not_text_is_never_a_segment():
    with pytest.raises(InputError, match="'ref' holds bytes, not text"):
        chrf(pd.DataFrame({"mt": OTHER, "ref": [*FRENCH[:2], FRENCH[2].encode()]}))
    frame = pd.DataFrame({"mt": FRENCH, "ref": FRENCH, "image": [object()] * 3})
    assert chrf(frame) == 100


def test_verdicts_scores_and_reasons_are_not_text():
    prompt = '[echo] Translate, in {{lang}}, "this":\n{{source}}'
    cells = [
        f"[PASS] (1.00)\n\n{FRENCH[0]}\n\nPass Reason: All assertions passed",
        f"[FAIL] (0.25, chrf: 0.41, tone: 0.00)\n\n{FRENCH[1]}\n\n"
        "Fail Reason: Too low.\nSee above.",
        f'[FAIL] Expected output to contain "été"\n---\n{FRENCH[2]}',
        "[ERROR] (0.00)\n\nAPI error: 429",
    ]
    sources = [*ENGLISH, "Hello."]
    path = write_csv(["source", "reference", prompt], *zip(sources, sources, cells, strict=True))
    assert list(columns_of(path, "3").values())[2] == [*FRENCH, ABSENT]


def test_an_error_is_no_output_where_the_verdict_has_its_own_column():
    rows = [
        [ENGLISH[0], FRENCH[0], "FAIL", "0.00"],
        [ENGLISH[1], "API error: 429", "ERROR", "0.00"],
    ]
    path = write_csv(["source", "[echo] {{source}}", "Status", "Score"], *rows)
    assert columns_of(path)["[echo] {{source}}"] == [FRENCH[0], ABSENT]


@pytest.mark.parametrize(
    ("line", "has_source"),
    [
        ("{score:.6f}\t{source}\t{text}", True),
        (
            "input={source}\toutput={text}\tinput_tokens=5\toutput_tokens=6\ttranslation_time=0.1",
            True,
        ),
        ("{text}\t0-0 2-1", False),
        (
            "{id} ||| {text} ||| {score:f} ||| {source} ||| 2 ||| 2\n0.900000 0.100000\n0.2 0.8\n",
            False,
        ),
        ("{factored}", False),
    ],
)
def test_sockeye_output_types(line, has_source):
    lines = []
    for number, (source, text) in enumerate(zip(ENGLISH, FRENCH, strict=True)):
        factored = " ".join(f"{word}|O" for word in text.split())
        lines.append(line.format(id=number, score=0.5, source=source, text=text, factored=factored))
    columns = columns_of(write_lines("out", lines))
    assert columns["translation"] == FRENCH
    assert columns.get("source") == (ENGLISH if has_source else None)


@pytest.mark.parametrize("prefix", ["{:6}\t", "{} ||| ", "utt_{:03}\t"])
def test_ids_are_not_text_on_any_side(prefix):
    def numbered(name, texts, order=(0, 1, 2)):
        return write_lines(name, [prefix.format(row + 1) + texts[row] for row in order])

    expected = chrf(OTHER, FRENCH)
    assert chrf(numbered("mt", OTHER), FRENCH, sources=numbered("src", ENGLISH)) == expected
    assert chrf(OTHER, numbered("ref", FRENCH)) == expected
    assert chrf(numbered("mt", OTHER, (2, 0, 1)), "ref") == expected
    assert chrf("mt#2", "ref#2") == expected
    assert columns_of("mt", "text") is None


def test_numbered_lines_keep_their_order_and_unnumbered_blank_lines_stay():
    assert columns_of(write_lines("a", ["2\tc d", "0\ta b", "1"]))["translation"] == [
        "c d",
        "a b",
        "",
    ]
    as_nl_writes = ["     1\ta b", "       ", "     2\tc d"]
    assert columns_of(write_lines("a", as_nl_writes))["translation"] == ["a b", "", "c d"]


def test_apply_keeps_ids_and_their_order(rewrite):
    content = "\ufeff     3\tein alt Haus\r\n     1\t\r\n     2\t alt und gut\r\n"
    assert rewrite("a.txt", content).decode() == content.replace("alt", "neu")
    content = "alt-1 ||| ein alt Haus\nalt-2 ||| alt"
    assert rewrite("b.txt", content).decode() == "alt-1 ||| ein neu Haus\nalt-2 ||| neu"


@pytest.mark.slow
def test_apply_keeps_ids_past_the_block_size(rewrite):
    lines = [f"{number}\t{'Haus' * 250}{number}\n" for number in range(1200)]
    content = "".join(lines) + "1200\tein alt Haus\n"
    assert rewrite("long.txt", content).decode() == content.replace("alt", "neu")
