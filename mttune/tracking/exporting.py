"""A suite as plain files, for other tools and for safe keeping."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from mttune.support.files import as_text, utf8
from mttune.support.messages import notice
from mttune.support.overwriting import OutputKind
from mttune.support.tables import csv_text, plain
from mttune.tracking.versions import Log, log_rows

EXPORT = OutputKind("an export of a history", is_quick=True)
EXPORT_FORMAT = 1
INDEX = "history.json"

_LONGEST_NAME = 50  # characters of a version's name that go into its file's


def exported_files(log: Log, folder: Path) -> dict[Path, bytes]:
    """Return the content of each file that an export into `folder` holds."""
    corpus = log._measured.corpus
    index = {"format": EXPORT_FORMAT, "lang": corpus.lang, **plain(log)}

    sides = {
        "source.txt": corpus.sources,
        "docs.txt": corpus.docs,
        "domains.txt": log._measured.domains,
    }
    for n in range(max(map(len, corpus.references))):
        references = [texts[n] if n < len(texts) else "" for texts in corpus.references]
        sides[f"reference{n + 1}.txt"] = references
    for number, version in enumerate(index["versions"], 1):
        # The number keeps apart names that a file system would take for the same.
        safe_name = re.sub(r'[\s/\\:*?"<>|]+', "_", version["name"])[:_LONGEST_NAME]
        version["output"] = f"{number:03}-{safe_name}.hyp"
        sides[version["output"]] = log._measured.outputs[version["name"]]

    texts = {
        name: _one_to_a_line(segments, folder / name)
        for name, segments in sides.items()
        if segments is not None
    }
    texts[INDEX] = json.dumps(index, ensure_ascii=False, indent=1) + "\n"
    # Excel reads a CSV file as UTF-8 only when it starts with a byte-order mark.
    texts["scores.csv"] = "\ufeff" + csv_text(log_rows(log))
    return {folder / name: utf8(text) for name, text in texts.items()}


def _one_to_a_line(segments: Sequence[str], path: Path) -> str:
    if any("\n" in segment for segment in segments):
        notice(f"{path}: line breaks inside segments were written as spaces")
    return as_text(segment.replace("\n", " ") for segment in segments)
