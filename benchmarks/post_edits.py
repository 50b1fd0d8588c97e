"""Reading the public post-edit data that several benchmarks use.

A set under `postedits/` has parts such as "train" and "test", each in three parallel text files.
A stream under `streams/` is a TSV file of real post-edits, in the order in which they were made.
"""

import csv
from pathlib import Path
from typing import NamedTuple

# The file suffix for each of `mttune.adapt`'s arguments.
SUFFIXES = {"sources": "src", "mt": "mt", "references": "pe"}

_MIN_STORED = 50_000
_NEW_SEGMENTS = 1000


class Segment(NamedTuple):
    """A source, its MT output, and the post-edit of that."""

    source: str
    mt: str
    post_edit: str


def read_part(folder: Path, part: str, limit: int | None = None) -> dict[str, list[str]]:
    """Return the first `limit` segments of a set's part, as keywords for `mttune.adapt`."""
    return {
        keyword: (folder / f"{part}.{suffix}").read_text("utf-8").splitlines()[:limit]
        for keyword, suffix in SUFFIXES.items()
    }


def read_segments(folder: Path, part: str, limit: int | None = None) -> list[Segment]:
    """Return the first `limit` segments of a set's part, one record for each."""
    texts = read_part(folder, part, limit)
    rows = zip(texts["sources"], texts["mt"], texts["references"], strict=True)
    return [Segment(source, mt, post_edit) for source, mt, post_edit in rows]


def read_stream(path: Path) -> list[dict[str, str]]:
    """Return a stream's rows, with the keys source, mt, post-edit, and perhaps doc and editor."""
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def stored_and_new_segments(data: Path) -> tuple[list[Segment], list[Segment]]:
    """Return post-edits to fill a run with, and 1,000 unseen ones of the software manual.

    The first list has all the public post-edits, with some repeated to reach 50,000. The software
    manual comes last in it, since its dense edits leave the most candidate edits to score.
    """
    stored = []
    for path in sorted((data / "streams").glob("*.tsv")):
        stored += [Segment(row["source"], row["mt"], row["post-edit"]) for row in read_stream(path)]
    for name in ("ro-en", "en-zh"):
        stored += read_segments(data / "postedits" / name, "test")
        stored += read_segments(data / "postedits" / name, "train")
    manual = data / "postedits/it-en-de"
    stored += read_segments(manual, "train")

    shortfall = max(_MIN_STORED - len(stored), 0)
    return stored[:shortfall] + stored, read_segments(manual, "test", _NEW_SEGMENTS)
