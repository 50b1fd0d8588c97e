"""Checking that oversized input is refused cheaply: `python -m benchmarks.limits [NAME ...]`.

Each command runs under a cap on CPU time (RLIMIT_CPU) and a cap on memory (RLIMIT_DATA). On Linux
the latter covers the heap and every private writable mapping. RLIMIT_RSS has no effect there, and
RLIMIT_AS would count the libraries' files too.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks import oversized
from mttune.corpus import limits

CPU_SECONDS = 5  # the default cap on each command
MEGABYTES = 500  # the cap on its memory

# A child's peak memory starts at its parent's, so each is started from this small program.
_LAUNCHER = """
import resource, subprocess, sys
seconds, megabytes, *command = sys.argv[1:]
resource.setrlimit(resource.RLIMIT_CPU, (int(seconds), int(seconds)))
resource.setrlimit(resource.RLIMIT_DATA, (int(megabytes) * 10**6,) * 2)
code = subprocess.run(command, stdout=subprocess.DEVNULL).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(code, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 10**6)
"""
# Each BLAS thread reserves memory that it may never touch.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "no_proxy": "127.0.0.1"}


@dataclass(frozen=True)
class Limit:
    """One of mttune's limits on input, and how to exceed it."""

    # Writes an input of the given size into a folder, and returns the arguments that read it.
    write_input: Callable[[Path, int], list[str]]
    size: int  # the largest size that is allowed
    far_factor: int  # this multiple of the size is far past the limit, but past no other limit
    phrase: str = ""  # what the error message must contain, if that is not the size

    @property
    def name(self) -> str:
        """The name of the function that writes the input, which also names the limit."""
        return self.write_input.__name__

    @property
    def message(self) -> str:
        """The text that shows an error message to be about this limit."""
        return self.phrase or f"{self.size:,}"


_RATIO_PHRASE = f"{limits.MAX_PACKING_RATIO} times its size"
_ONE_SCORE = limits.score_output_limit(segments=1)
_ONE_TRANSLATION = limits.translation_output_limit(segments=1, is_nbest=False)

LIMITS = [
    Limit(oversized.line, limits.MAX_LINE_CHARACTERS, 2000),
    Limit(oversized.lines, limits.MAX_LINES, 15),
    Limit(oversized.blank_lines, limits.MAX_BLANK_LINES, 150),
    Limit(oversized.text_bytes, limits.MAX_TEXT_BYTES, 10),
    Limit(oversized.packed_text, limits.SMALL_TEXT_BYTES, 4, _RATIO_PHRASE),
    Limit(oversized.segment_words, limits.MAX_SEGMENT_WORDS, 3),
    Limit(oversized.segment_characters, limits.MAX_SEGMENT_CHARACTERS, 16),
    Limit(oversized.atec_pairs, limits.MAX_ATEC_TOKEN_PAIRS, 8),
    Limit(oversized.word_group_pairs, limits.MAX_WORD_GROUP_PAIRS, 29),
    Limit(oversized.bertscore_pairs, limits.MAX_BERTSCORE_TOKEN_PAIRS, 8),
    Limit(
        oversized.structured_bytes,
        limits.MAX_UNPACKED_BYTES,
        10,
        "its content is larger than the limit",
    ),
    Limit(oversized.packed_json, limits.SMALL_ARCHIVE_BYTES, 100, _RATIO_PHRASE),
    Limit(oversized.archive_members, limits.MAX_ARCHIVE_MEMBERS, 2),
    Limit(oversized.xml_depth, limits.MAX_XML_DEPTH, 50_000),
    Limit(oversized.message_depth, limits.MAX_MESSAGE_DEPTH, 5000),
    Limit(oversized.key_prefix, limits.MAX_KEY_PREFIX_CHARACTERS, 500),
    Limit(oversized.yaml_aliases, limits.MAX_ALIASED_CHARACTERS, 1000),
    Limit(oversized.continued_lines, limits.MAX_CONTINUED_LINES, 1000),
    Limit(oversized.catalog_variations, limits.MAX_VARIATIONS, 50),
    Limit(oversized.csv_columns, limits.MAX_CSV_COLUMNS, 30),
    Limit(oversized.csv_cell, limits.MAX_LINE_CHARACTERS, 50),
    Limit(oversized.json_fields, limits.MAX_COLUMNS, 500),
    Limit(oversized.parquet_columns, limits.MAX_COLUMNS, 20),
    Limit(oversized.ods_columns, limits.MAX_COLUMNS, 1_000_000),
    Limit(oversized.word_columns, limits.MAX_COLUMNS, 100),
    Limit(oversized.tmx_languages, limits.MAX_COLUMNS, 100),
    Limit(oversized.workbook_cells, limits.MAX_CELLS, 30),
    Limit(oversized.features, limits.MAX_FEATURES, 2),
    Limit(oversized.feature_values, limits.MAX_FEATURE_VALUES, 20),
    Limit(oversized.score_lines, _ONE_SCORE.lines, 10_000),
    Limit(oversized.score_bytes, _ONE_SCORE.size, 10_000),
    Limit(oversized.translation_lines, _ONE_TRANSLATION.lines, 10_000),
    Limit(oversized.translation_bytes, _ONE_TRANSLATION.size, 10_000),
    Limit(oversized.reply_bytes, limits.MAX_REPLY_BYTES, 1000),
]
# The tests leave this out, since it fills a temporary file of 2 GB.
_GZIPPED_TEXT = Limit(oversized.gzipped_text_bytes, limits.MAX_TEXT_BYTES, 2)


@dataclass(frozen=True)
class Outcome:
    """How a command ended, and what it used."""

    code: int  # the exit code
    cpu_seconds: float
    megabytes: float  # resident, at the peak
    last_line: str  # on stderr

    def is_refusal_at(self, limit: Limit) -> bool:
        """Return whether the command failed cleanly, named this limit, and kept to the cap."""
        is_error = self.code in (2, 3) and self.last_line.startswith("error: ")
        return is_error and limit.message in self.last_line and self.megabytes < MEGABYTES


def run_capped(command: Sequence[str], folder: Path, cpu_seconds: int) -> Outcome:
    """Run a command in a folder, under the caps on CPU time and memory."""
    launcher = [sys.executable, "-S", "-c", _LAUNCHER, str(cpu_seconds), str(MEGABYTES)]
    process = subprocess.run(
        [*launcher, *command],
        cwd=folder,
        env=os.environ | _ENVIRONMENT,
        capture_output=True,
        text=True,
        check=True,
    )
    code, seconds, megabytes = process.stdout.split()
    last_line = process.stderr.strip().rpartition("\n")[2]
    return Outcome(int(code), float(seconds), float(megabytes), last_line)


def try_size(limit: Limit, size: int, cpu_seconds: int = CPU_SECONDS) -> Outcome:
    """Write an input of this size for the limit, and run mttune on it under the caps."""
    with tempfile.TemporaryDirectory() as scratch:
        arguments = limit.write_input(Path(scratch), size)
        return run_capped([sys.executable, "-m", "mttune", *arguments], Path(scratch), cpu_seconds)


def main() -> None:
    """Try each limit just past and far past its size. Exit with 1 if any is not refused."""
    names = sys.argv[1:]
    misses = 0
    print("limit | input | CPU seconds | peak MB | outcome | message")
    for limit in [*LIMITS, _GZIPPED_TEXT]:
        if names and limit.name not in names:
            continue
        for size in (limit.size + 1, limit.size * limit.far_factor):
            outcome = try_size(limit, size)
            verdict = "refused"
            if not outcome.is_refusal_at(limit):
                verdict = f"MISS (exit code {outcome.code})"
                misses += 1
            cost = f"{outcome.cpu_seconds:.1f} | {outcome.megabytes:.0f}"
            print(f"{limit.name} | {size:,} | {cost} | {verdict} | {outcome.last_line}", flush=True)
    sys.exit(1 if misses else 0)


if __name__ == "__main__":
    main()
