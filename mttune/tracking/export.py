"""A suite as plain files, for other tools and for safe keeping."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from mttune.support.files import write_lines, write_text
from mttune.support.messages import notice
from mttune.support.tables import plain
from mttune.tracking.versions import Log

EXPORT_FORMAT = 1


def export_log(log: Log, folder: Path) -> None:
    corpus, index = log._measured.corpus, plain(log)
    files = {"source.txt": corpus.sources, "docs.txt": corpus.docs, "domains.txt": log._measured.domains}
    for n in range(max(map(len, corpus.references))):
        files[f"reference{n + 1}.txt"] = [texts[n] if n < len(texts) else "" for texts in corpus.references]
    for n, version in enumerate(index["versions"], 1):
        # The number keeps apart names that a file system would take for the same.
        safe_name = re.sub(r'[\s/\\:*?"<>|]+', "_", version["name"])[:50]
        version["output"] = f"{n:03}-{safe_name}.hyp"
        files[version["output"]] = log._measured.outputs[version["name"]]
    for name, segments in files.items():
        if segments is not None:
            _write_segments(folder / name, segments)
    content = {"format": EXPORT_FORMAT, "lang": corpus.lang, **index}
    write_text(folder / "history.json", json.dumps(content, ensure_ascii=False, indent=1) + "\n")


def _write_segments(path: Path, segments: Sequence[str]) -> None:
    if any("\n" in segment for segment in segments):
        notice(f"{path}: line breaks inside segments were written as spaces")
    write_lines(path, (segment.replace("\n", " ") for segment in segments))
