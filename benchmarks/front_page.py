"""Reading and writing the Markdown tables in docs/, and summarising them for the README.

Each table follows a marker line, `<!-- name -->`. Run this module to rewrite the README's table;
`python -m benchmarks` does so too.
"""

import re
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
BENCHMARKS = ROOT / "docs/benchmarks.md"
SWEEPS = ROOT / "docs/sweeps.md"
AGREEMENT = ROOT / "docs/agreement.md"

# Columns of those tables, counted from 0 as `read_table` returns them: after the row's label.
_STREAMS_SEGMENT_BY_SEGMENT = 1
_STREAMS_JOB_BY_JOB = 3
_GAINS_EDIT_COSTS = (0, 2)  # of the two Moses systems
_SAVINGS_EDITING_SAVED = 1
_AGREEMENT_WMT17 = 0


def write_table(page: Path, name: str, rows: Sequence[Sequence[str]]) -> None:
    """Replace the table under the page's marker `name`. The first row is the header."""
    header, *body = rows
    rule = ["---"] * len(header)
    table = "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *body])
    marker = f"<!-- {name} -->\n"
    before, rest = page.read_text("utf-8").split(marker)
    after_old_table = re.sub(r"\A(\|.*\n)*", "", rest)
    page.write_text(before + marker + table + after_old_table, "utf-8")


def read_table(page: Path, name: str) -> dict[str, list[str]]:
    """Return the table under the page's marker `name`, as each row's other cells by its first."""
    table = re.search(rf"<!-- {name} -->\n((?:\|.*\n)*)", page.read_text("utf-8"))[1]
    _header, _rule, *lines = table.splitlines()
    cells_by_label = {}
    for line in lines:
        label, *cells = [cell.strip() for cell in line[1:-1].split("|")]
        cells_by_label[label] = cells
    return cells_by_label


def rows() -> list[list[str]]:
    """Return the README's table: for each kind of user, the command and its headline figure."""
    [fine_tuning_saved] = read_table(BENCHMARKS, "fine-tuning")["editing saved"]
    [llm_row] = read_table(BENCHMARKS, "llm").values()
    chrf_without_examples, chrf_with_examples, *_ = llm_row
    engines_row = read_table(BENCHMARKS, "savings")["eight engines, WMT24 en-de"]
    blend_row = read_table(AGREEMENT, "pooled")["blend with bertscore"]
    correlation = blend_row[_AGREEMENT_WMT17].replace("\\*", "")

    adapt = _link("adapt", "learn-from-my-post-edits")
    return [
        ["what I have", "command", "what it saved"],
        [
            "an open model",
            _link("tune", "tune-an-open-model"),
            f"{fine_tuning_saved} less editing than untuned t5-small, from 750 segments",
        ],
        ["a decoder", _link("tune", "tune-my-decoder"), _savings_on_moses()],
        [
            "a service or an LLM",
            _link("tune", "tune-an-llm"),
            f"chrF {chrf_without_examples} → {chrf_with_examples} for a tiny LLM;"
            " no paid service was measured",
        ],
        ["only post-edits", adapt, _savings_on_streams(_STREAMS_JOB_BY_JOB)],
        [
            "several engines",
            adapt,
            f"{engines_row[_SAVINGS_EDITING_SAVED]} against the best of eight",
        ],
        [
            "translators at work",
            _link("serve", "connect-my-cat-tool"),
            _savings_on_streams(_STREAMS_SEGMENT_BY_SEGMENT),
        ],
        [
            "human scores",
            _link("fit", "fit-a-metric"),
            f"correlation {correlation} for a blend of metrics",
        ],
        [
            "a new version",
            _link("track", "gate-my-releases"),
            "it exits with 1 on a significant loss, or on a new [gross error](docs/qa.md)",
        ],
    ]


def _link(command: str, guide: str) -> str:
    """Return a command's name as a Markdown link to its guide."""
    return f"[`mttune {command}`](docs/guides/{guide}.md)"


def _savings_on_moses() -> str:
    """Summarise the edit cost that the default optimiser saves on each Moses system."""
    gains = read_table(BENCHMARKS, "gains")
    savings = []
    for column in _GAINS_EDIT_COSTS:
        saved = 1 - float(gains["`risk`"][column]) / float(gains["untuned"][column])
        savings.append(f"{saved:.1%}" if saved > 0 else "no gain")
    return f"{' and '.join(savings)} on two Moses systems"


def _savings_on_streams(column: int) -> str:
    """Summarise one column of percentages in the table of post-edit streams."""
    streams = read_table(BENCHMARKS, "streams")
    percentages = [
        float(cells[column].removesuffix("%"))
        for label, cells in streams.items()
        if not label.startswith("**")  # the mean and the median
    ]
    summary = (
        f"median {streams['**median**'][column]} on {len(percentages)} streams,"
        f" from {min(percentages)}% to {max(percentages)}%"
    )
    without_gain = sum(percentage <= 0 for percentage in percentages)
    if without_gain:
        summary += f"; no gain on {without_gain}"
    return summary


if __name__ == "__main__":
    write_table(README, "front", rows())
