"""Run benchmarks, and rewrite their tables in docs/benchmarks.md."""

import argparse
import os
import tempfile
from pathlib import Path

from benchmarks import (
    adapting,
    fine_tuning,
    front_page,
    gains,
    llm,
    neural,
    rust,
    search,
    serving,
    speed,
    verdicts,
)

TABLES = {
    "speed": speed.against_peers,
    "rust": rust.against_rust,
    "growth": speed.growth,
    "streams": adapting.streams,
    "savings": adapting.savings,
    "adapting": adapting.costs,
    "latency": adapting.latency,
    "serving": serving.under_load,
    "fine-tuning": fine_tuning.t5_small,
    "decoding": fine_tuning.decoding,
    "llm": llm.with_examples,
    "retrieval": llm.retrieval,
    "neural": neural.against_bert_score,
    "gains": gains.on_real_lists,
    "search": search.samplers_and_pruning,
    "verdicts": verdicts.false_claims,
    "engines": verdicts.real_engines,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "tables",
        nargs="*",
        default=["speed", "rust", "neural", "growth"],
        help=f"any of {', '.join(TABLES)}",
    )
    names = parser.parse_args().tables
    if not TABLES.keys() >= set(names) or not os.environ.get("MTTUNE_DATA"):
        parser.error(
            f"set MTTUNE_DATA to the folder of public data, and name any of {', '.join(TABLES)}"
        )
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            rows = []
            for row in TABLES[name](Path(os.environ["MTTUNE_DATA"]).resolve(), Path(scratch)):
                print(*row, sep=" | ", flush=True)
                rows.append(row)
        front_page.write_table(front_page.BENCHMARKS, name, rows)
    front_page.write_table(front_page.README, "front", front_page.rows())


if __name__ == "__main__":
    main()
