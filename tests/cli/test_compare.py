import csv
import io

import pytest

REFERENCES = [" ".join(f"w{row}n{word}" for word in range(6)) for row in range(30)]


@pytest.fixture
def three(write):
    """Arguments for three systems, of which the last two tie."""

    def output(errors, wrong):
        return [" ".join([wrong] * errors + text.split()[errors:]) for text in REFERENCES]

    outputs = {"old": output(3, "x"), "a_1": output(1, "x"), "b": output(1, "y")}
    files = [write(name, texts) for name, texts in outputs.items()]
    return [*files, "-r", write("ref", REFERENCES), "--trials", 200]


def test_the_ranking_follows_the_verdict(cli, three):
    lines = cli("compare", *three).out.splitlines()
    assert lines[0].startswith("a_1 and b tie for first place on edit-cost.")
    assert lines[2:7] == [
        "cluster  rank  system  edit-cost ↓",
        "      1  1–2   a_1          0.8333",
        "      1  1–2   b            0.8333",
        "----------------------------------",
        "      2  3     old          2.5000",
    ]


def test_json_has_the_ranking_even_of_two_systems_whose_text_has_none(cli, three):
    assert cli("compare", *three[1:], "--json").json["ranking"] == [
        {"system": name, "score": pytest.approx(5 / 6), "cluster": 1, "rank_range": [1, 2]}
        for name in ("a_1", "b")
    ]
    assert "cluster" not in cli("compare", *three[1:]).out


def test_markdown_and_latex_lead_with_the_ranking(cli, three):
    ranking, changes = cli("compare", *three, "--format", "markdown").out.split("\n\n")
    assert ranking.splitlines()[2] == "| 1 | 1–2 | a_1 | 0.8333 |"
    assert changes.startswith("| baseline | system |")

    ranking, changes = cli("compare", *three, "--format", "latex").out.split("\n\n")
    assert ranking.splitlines()[4:8] == [
        r"$1$ & 1–2 & a\_1 & $0.8333$ \\",
        r"$1$ & 1–2 & b & $0.8333$ \\",
        r"\midrule",
        r"$2$ & 3 & old & $2.500$ \\",
    ]
    assert changes.startswith(r"\begin{tabular}")


def test_csv_stays_one_table_and_the_verdict_goes_to_stderr(cli, three):
    result = cli("compare", *three, "--format", "csv")
    assert [row["system"] for row in csv.DictReader(io.StringIO(result.out))] == ["a_1", "b"]
    assert "a_1 and b tie" in result.err


@pytest.mark.slow
def test_the_page_leads_with_the_ranking(cli, three, tmp_path):
    cli("compare", *three, "--report", tmp_path / "page.html")
    ranking = (tmp_path / "page.html").read_text().split("<section")[1]
    assert "Ranking by" in ranking
    assert ranking.count("<tbody") == 2
    assert ranking.index("<bdi>b<") < ranking.index("<bdi>old<")
