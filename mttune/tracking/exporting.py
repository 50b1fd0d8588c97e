"""`mttune track export`: a test set and every version's output on it, as plain files.

A "version" is one stored output of a system on the test set. A `Log` lists the versions with their
scores, and its `_measured` holds the test set and their texts.
"""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from mttune.corpus.glossary import glossary_csv
from mttune.support.files import encode_utf8, lines_to_text
from mttune.support.messages import notice
from mttune.support.overwriting import OutputKind
from mttune.support.tables import csv_text, to_json_data
from mttune.tracking.measured import MeasuredOutputs
from mttune.tracking.store import RetiredTranslation
from mttune.tracking.versions import Log, log_rows

# An export may replace the files of an earlier export. `is_quick` means that a refusal to replace
# other files comes after the work, which costs little.
EXPORT = OutputKind("an export of a history", is_quick=True)
EXPORT_FORMAT = 1
INDEX_FILE = "history.json"  # lists the versions, with their scores and the names of their files

_LONGEST_NAME = 50  # characters of a version's name that go into the name of its file
_UNSAFE_IN_FILE_NAMES = re.compile(r'[\s/\\:*?"<>|]+')


def exported_files(
    log: Log, retired: Mapping[str, Sequence[RetiredTranslation]], folder: Path
) -> dict[Path, bytes]:
    """Return the content of each file that an export into `folder` holds. Nothing is written.

    `retired` has each version's translations of messages that are no longer in the test set.
    """
    measured = log._measured
    index = {"format": EXPORT_FORMAT, "lang": measured.corpus.lang, **to_json_data(log)}

    segments_by_file = _test_set_files(measured)
    for number, version in enumerate(index["versions"], 1):
        file_name = _output_file_name(number, version["name"])
        version["output"] = file_name
        segments_by_file[file_name] = measured.outputs[version["name"]]
        lacking_rows = log._versions.index.lacking_segments(version["name"])
        if lacking_rows:
            version["lacking_segments"] = [row + 1 for row in lacking_rows]

    texts = {
        file_name: _one_segment_per_line(segments, folder / file_name)
        for file_name, segments in segments_by_file.items()
    }
    texts[INDEX_FILE] = json.dumps(index, ensure_ascii=False, indent=1) + "\n"
    # Excel reads a CSV file as UTF-8 only when it starts with a byte-order mark.
    texts["scores.csv"] = "\ufeff" + csv_text(log_rows(log))
    glossary = log._versions.index.suite.glossary
    if glossary:
        texts["glossary.csv"] = glossary_csv(glossary)
    retired_rows = [
        {"version": version.name, **translation._asdict()}
        for version in log.versions
        for translation in retired.get(version.name, ())
    ]
    if retired_rows:
        texts["retired.csv"] = "\ufeff" + csv_text(retired_rows)
    unscored_rows = _unscored_translations(log)
    if unscored_rows:
        texts["unscored.csv"] = "\ufeff" + csv_text(unscored_rows)
    return {folder / file_name: encode_utf8(text) for file_name, text in texts.items()}


def _unscored_translations(log: Log) -> list[dict[str, str]]:
    """Return a row for each version's translation of each message that only the QA checks see."""
    versions = log._versions
    suite = versions.index.suite
    rows = []
    for position, name in enumerate(versions.names):
        output = versions.checked_output(position)
        lacking_rows = set(versions.index.lacking_rows.get(name, ()))
        for row, (key, source, _) in enumerate(suite.unscored, start=len(suite.corpus)):
            if row not in lacking_rows:
                rows.append(
                    {"version": name, "key": key, "source": source, "translation": output[row]}
                )
    return rows


def _test_set_files(measured: MeasuredOutputs) -> dict[str, Sequence[str]]:
    """Return the lines of each file of the test set, by file name. Absent parts get no file."""
    corpus = measured.corpus
    optional_files = {
        "keys.txt": corpus.keys,
        "source.txt": corpus.sources,
        "docs.txt": corpus.docs,
        "domains.txt": measured.domains,
    }
    files = {name: lines for name, lines in optional_files.items() if lines is not None}

    # A segment with fewer references than others gets an empty line in the later files.
    most_references = max(len(references) for references in corpus.references)
    for position in range(most_references):
        files[f"reference{position + 1}.txt"] = [
            references[position] if position < len(references) else ""
            for references in corpus.references
        ]
    return files


def _output_file_name(number: int, version: str) -> str:
    """Return the name of the file for a version's output, such as `002-new_glossary.hyp`.

    `number` is the version's position in the history, counted from 1.
    """
    safe_name = _UNSAFE_IN_FILE_NAMES.sub("_", version)[:_LONGEST_NAME]
    # The number keeps apart names that a file system would take for the same.
    return f"{number:03}-{safe_name}.hyp"


def _one_segment_per_line(segments: Sequence[str], path: Path) -> str:
    """Return the text to write to `path`. Inner line breaks become spaces, with a notice."""
    if any("\n" in segment for segment in segments):
        notice(f"{path}: line breaks inside segments were written as spaces")
    return lines_to_text(segment.replace("\n", " ") for segment in segments)
