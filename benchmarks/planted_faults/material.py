"""The rows in which faults are planted, and the written text that the faults are made of."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

MATERIAL = tomllib.loads(Path(__file__).with_name("material.toml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Segment:
    """One row of a stream, with its approved translation."""

    stream: str
    row: int
    source: str
    post_edit: str

    @property
    def source_language(self) -> str:
        """The two-letter code, from a stream name such as `sap-ende`."""
        return self.stream.split("-")[1][:2]

    @property
    def target_language(self) -> str:
        """The two-letter code, from a stream name such as `sap-ende`."""
        return self.stream.split("-")[1][2:]

    @property
    def space(self) -> str:
        """What separates words in the target language."""
        return "" if self.target_language == "zh" else " "


@dataclass(frozen=True)
class Corpus:
    """All segments, indexed for the faults that borrow text from other rows."""

    by_stream: dict[str, list[Segment]]
    by_source: dict[str, list[Segment]]


def read_corpus(streams_folder: Path) -> Corpus:
    """Read every stream in the folder, leaving out rows that lack a source or a post-edit."""
    corpus = Corpus(by_stream={}, by_source={})
    for path in sorted(streams_folder.glob("*.tsv")):
        lines = path.read_bytes().decode("utf-8").split("\n")
        for row, line in enumerate(lines[1:]):
            fields = line.split("\t")
            if len(fields) < 3 or not fields[0].strip() or not fields[2].strip():
                continue
            segment = Segment(path.stem, row, source=fields[0], post_edit=fields[2])
            corpus.by_stream.setdefault(segment.stream, []).append(segment)
            corpus.by_source.setdefault(segment.source, []).append(segment)
    return corpus


def glossary(stream: str) -> list[tuple[str, str]]:
    """Return the (source term, target term) pairs that the stream's post-editors keep to."""
    entries = MATERIAL["terms"].get(stream, [])
    return [(source_term, target_term) for source_term, target_term, *_ in entries]
