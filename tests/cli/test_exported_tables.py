"""`--format` keeps what the plain table shows."""

import csv
import io

import pytest


@pytest.fixture
def files(write):
    """Edit cost is 0 in the first document, and 5 keystrokes for 4 words in the second."""
    hypotheses = write("new.txt", ["a b c", "d x", "f g"])
    references = write("ref", ["a b c", "d e", "f g"])
    return hypotheses, "-r", references, "--docs", write("ids", ["news", "chat", "chat"])


def rows_of(result):
    assert result.code == 0, result.err
    return list(csv.DictReader(io.StringIO(result.out)))


def test_csv_has_a_row_for_each_document(cli, files):
    rows = rows_of(cli("score", *files, "--confidence", "--format", "csv"))
    assert [(row["document"], float(row["score"])) for row in rows] == [
        ("", 5 / 7),
        ("news", 0),
        ("chat", 1.25),
    ]
    assert [bool(row["low"]) for row in rows] == [True, False, False]


@pytest.mark.parametrize(
    ("table_format", "row"),
    [
        ("markdown", "| new.txt | chat | edit-cost | 1.250 |"),
        ("latex", "new.txt & chat & edit-cost & $1.250$ &"),
    ],
)
def test_markdown_and_latex_have_a_row_for_each_document(cli, files, table_format, row):
    assert row in cli("score", *files, "--format", table_format).out


def test_each_segment_has_its_documents_score(cli, files):
    rows = rows_of(cli("score", *files, "--segments", "--format", "csv"))
    assert [float(row["edit-cost"]) for row in rows] == [0, 2.5, 0]
    assert [float(row["document edit-cost"]) for row in rows] == [0, 1.25, 1.25]


def test_scores_by_reference_are_columns_and_an_explanation_goes_to_stderr(cli, files):
    result = cli(
        "score", *files[:3], "-r", files[0], "--stability", "--explain", 2, "--format", "csv"
    )
    [row] = rows_of(result)
    assert [float(row["reference 1"]), float(row["reference 2"])] == [5 / 7, 0]
    assert "output:    d x" in result.err


def test_two_tables_are_refused(cli, files):
    assert (
        "either --segments or --bands"
        in cli("score", *files, "--segments", "--bands", "--format", "csv").err
    )


def test_a_comparison_keeps_its_caveats(cli, files):
    result = cli("compare", files[2], *files, "--format", "csv")
    assert len(rows_of(result)) == 1
    assert "too few" in result.err


@pytest.mark.parametrize("spec", ["chrf++", "chrF++", "chrf:word_order=2"])
@pytest.mark.parametrize(
    "options", [[], ["--format", "csv"], ["--segments", "--format", "markdown"]]
)
def test_chrf_with_word_ngrams_is_titled_chrf_plus_plus(cli, files, spec, options):
    assert "chrf++" in cli("score", *files, "-m", spec, *options).out


def test_json_and_a_history_keep_the_label(cli, files, tmp_path):
    [score] = cli("score", *files, "-m", "chrf++", "--json").json["systems"][0]["scores"]
    assert (score["metric"], score["title"]) == ("chrf", "chrf++")
    history = ("--db", tmp_path / "history.db")
    cli("track", "add", "v1", *files, "-m", "chrf++", *history)
    assert list(cli("track", "log", "--json", *history).json["versions"][0]["scores"]) == ["chrf"]
    assert "chrf++" in rows_of(cli("track", "log", "--format", "csv", *history))[0]
    assert (
        rows_of(cli("compare", files[2], *files, "-m", "chrf++", "--format", "csv"))[0]["metric"]
        == "chrf++"
    )
    assert "word_order" in cli("metrics", "chrf++").out
