"""The README's table, made of the figures in docs/. `python -m benchmarks` rewrites it, and so does running this."""

import re
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).parent.parent
README, BENCHMARKS, AGREEMENT = (
    ROOT / name for name in ("README.md", "docs/benchmarks.md", "docs/agreement.md")
)


def write_table(page: Path, name: str, rows: Sequence[Sequence[str]]) -> None:
    """In place of the one under the page's `<!-- name -->`."""
    table = "".join(
        f"| {' | '.join(row)} |\n" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    )
    before, rest = page.read_text("utf-8").split(f"<!-- {name} -->\n")
    after = re.sub(r"\A(\|.*\n)*", "", rest)
    page.write_text(f"{before}<!-- {name} -->\n{table}{after}", "utf-8")


def read_table(page: Path, name: str) -> dict[str, list[str]]:
    """Its rows by their first cell, without the headings."""
    lines = re.search(rf"<!-- {name} -->\n((?:\|.*\n)*)", page.read_text("utf-8"))[1].splitlines()[
        2:
    ]
    return {
        first: rest
        for first, *rest in ([cell.strip() for cell in line[1:-1].split("|")] for line in lines)
    }


def _on_streams(column: int) -> str:
    rows = read_table(BENCHMARKS, "streams")
    saved = [float(row[column][:-1]) for name, row in rows.items() if not name.startswith("**")]
    none = sum(each <= 0 for each in saved)
    spread = f"median {rows['**median**'][column]} on {len(saved)} streams, from {min(saved)}% to {max(saved)}%"
    return spread + f"; no gain on {none}" * bool(none)


def rows() -> list[list[str]]:
    gains, savings = read_table(BENCHMARKS, "gains"), read_table(BENCHMARKS, "savings")
    shares = (
        1 - float(gains["`risk`"][column]) / float(gains["untuned"][column]) for column in (0, 2)
    )
    decoders = " and ".join(f"{share:.1%}" if share > 0 else "no gain" for share in shares)
    [tuned] = read_table(BENCHMARKS, "fine-tuning")["editing saved"]
    [(without, with_examples, *_)] = read_table(BENCHMARKS, "llm").values()
    agreement = read_table(AGREEMENT, "pooled")["blend with bertscore"][0].replace("\\*", "")
    found = [
        (
            "an open model",
            "tune",
            "tune-an-open-model",
            f"{tuned} less editing than untuned t5-small, from 750 segments",
        ),
        ("a decoder", "tune", "tune-my-decoder", f"{decoders} on two Moses systems"),
        (
            "a service or an LLM",
            "tune",
            "tune-an-llm",
            f"chrF {without} → {with_examples} for a tiny LLM; no paid service was measured",
        ),
        ("only post-edits", "adapt", "learn-from-my-post-edits", _on_streams(3)),
        ("translators at work", "serve", "connect-my-cat-tool", _on_streams(1)),
        ("human scores", "fit", "fit-a-metric", f"correlation {agreement} for a blend of metrics"),
        ("a new version", "track", "gate-my-releases", "it exits with 1 on a significant loss"),
    ]
    found.insert(
        4,
        (
            "several engines",
            *found[3][1:3],
            f"{savings['eight engines, WMT24 en-de'][1]} against the best of eight",
        ),
    )
    linked = [
        [have, f"[`mttune {command}`](docs/guides/{guide}.md)", saved]
        for have, command, guide, saved in found
    ]
    return [["what I have", "command", "what it saved"], *linked]


if __name__ == "__main__":
    write_table(README, "front", rows())
