"""Run benchmarks, and rewrite their tables in docs/benchmarks.md and docs/sweeps.md."""

import argparse
import os
import tempfile
from pathlib import Path

from benchmarks import (
    adapting,
    fine_tuning,
    front_page,
    gains,
    gate_history,
    llm,
    neural,
    qa,
    ranking,
    rust,
    search,
    serving,
    speed,
    sweep_errors,
    sweep_runs,
    sweeps,
    verdicts,
)

# The function that yields each table's rows, by the table's marker in its page.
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
    "clusters": ranking.false_clusters,
    "fifty": ranking.fifty_systems,
    "qa-alarms": qa.false_alarms,
    "qa-faults": qa.planted_faults,
    "qa-ratings": qa.human_ratings,
    "qa-speed": qa.against_chrf,
    "gate": gate_history.check_time,
    "sweep": sweeps.four_papers,
    "sweep-errors": sweep_errors.false_claims,
    "sweep-power": sweep_errors.power,
    "sweep-runs": sweep_runs.with_real_runs,
}
DEFAULT_TABLES = ["speed", "rust", "neural", "growth"]


def main() -> None:
    """Measure the tables that are named on the command line, and then update the README."""
    choices = ", ".join(TABLES)
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", default=DEFAULT_TABLES, help=f"any of {choices}")
    names = parser.parse_args().tables
    if any(name not in TABLES for name in names) or not os.environ.get("MTTUNE_DATA"):
        parser.error(f"set MTTUNE_DATA to the folder of public data, and name any of {choices}")
    data = Path(os.environ["MTTUNE_DATA"]).resolve()

    for name in names:
        rows = []
        with tempfile.TemporaryDirectory() as scratch:
            for row in TABLES[name](data, Path(scratch)):
                print(*row, sep=" | ", flush=True)
                rows.append(row)
        page = front_page.SWEEPS if name.startswith("sweep") else front_page.BENCHMARKS
        front_page.write_table(page, name, rows)
    front_page.write_table(front_page.README, "front", front_page.rows())


if __name__ == "__main__":
    main()
