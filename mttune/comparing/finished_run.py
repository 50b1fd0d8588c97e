"""A finished run as one system of a comparison: its deployed output, and the text that it used.

What a run "deployed" is what it chose for use: the tuned system, or the baseline if tuning was
rejected. A run's manifest has a "digest", or hash, of its tuning set and of its test set.

Only data is read here. The run's system and its metrics are never loaded, so no code is run.
"""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Self

import numpy as np

from mttune.corpus.checks.output import clean_output
from mttune.corpus.files import File
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus
from mttune.corpus.text import normalised
from mttune.errors import InputError
from mttune.metrics.edit_cost import EditCost
from mttune.pipeline.config.keys import Config, read_options
from mttune.pipeline.config.loading import load_data
from mttune.pipeline.config.reading import ConfigOrigin, load_config
from mttune.pipeline.folder import RESOLVED, TEST_SET
from mttune.pipeline.manifest import Manifest, RunKind, read_manifest
from mttune.pipeline.migration.manifest import digest_of_named_columns
from mttune.pipeline.stored_stages import read_stored_stages
from mttune.pipeline.stored_test_set import StoredTestSet
from mttune.support.arrays import Ints
from mttune.support.files import file_digest, is_stream, split_part
from mttune.support.messages import join_words
from mttune.tracking.version_input import deployed_output_and_params
from mttune.tuner.run.outputs import TEST, TUNE
from mttune.tuner.run.result import TuneResult, load_result
from mttune.validation.overlap import Overlap

_BASELINE_OUTPUT = "test.start.hyp"
_DIGEST_KEYS = {TUNE: "tuning data", TEST: "test data"}  # in the manifest's inputs


class DataUnavailable(InputError):
    """A run's tuning or test set can no longer be read as the run read it."""


class DataChanged(DataUnavailable):
    """The files of a run's tuning or test set are there, but hold other text than they did."""


@dataclass(frozen=True)
class FinishedRun:
    """A run folder that has a result, and the output of what it deploys on a test set."""

    folder: Path
    manifest: Manifest
    result: TuneResult

    @classmethod
    def open(cls, folder: Path) -> Self:
        """Return the run in a folder. Raise InputError unless its test output can stand for it."""
        manifest = read_manifest(folder)
        if manifest is None:
            raise InputError(f"{folder}: no run here")
        if manifest.has_learned:
            raise InputError(
                f"{folder} has learned from further post-edits, so it has no test output of what it"
                " now deploys; make one with mttune translate or apply, and compare that file"
            )
        result = load_result(folder)
        if result.test is None:
            advice = "--test" if manifest.kind is RunKind.ADAPT else "a [test] table or --test-ref"
            raise InputError(
                f"{folder} has no test set, and its output on the text that it was tuned on proves"
                f" nothing; run it again with {advice}, in a new folder"
            )
        return cls(folder, manifest, result)

    @property
    def segment_count(self) -> int:
        """The number of segments in the run's test set."""
        return self.result.test.segments if self.result.test else 0

    @property
    def options(self) -> ReadOptions:
        """How the run read its files, as far as it recorded that."""
        options = ReadOptions(raw_text=self.manifest.raw_text)
        if self._config is not None:
            config, _ = self._config
            options = read_options(config)
        return replace(options, lang=self.result.lang)

    def test_set(self) -> Corpus:
        """Return the run's test set. Raise DataUnavailable if it is gone or has changed."""
        if self.manifest.kind is RunKind.TUNE:
            return self._configured_set(TEST)
        if self._stored_test_set is None:
            raise DataUnavailable(f"{self.folder} keeps no copy of its test set")
        return self._stored_test_set.corpus

    def has_digest_of(self, corpus: Corpus) -> bool:
        """Return whether the run's test set was this one, perhaps without its sources or ids."""
        return any(
            self._has_digest(TEST, replace(corpus, sources=sources, docs=docs))
            for sources in (corpus.sources, None)
            for docs in (corpus.docs, None)
        )

    def has_edit_counts_of(self, corpus: Corpus) -> bool:
        """Return whether these references take just the edits of the baseline that the run counted.

        This recognises the references alone, whereas the digest covers the sources and ids too.
        """
        if not (self.result.edits and corpus.has_references and len(corpus) == self.segment_count):
            return False
        baseline = self._read_output(self.folder / _BASELINE_OUTPUT, corpus.raw_text)
        metric = EditCost().prepare(corpus)
        counts = metric.details(metric.measure(corpus, baseline).sum(axis=0))
        return all(counts.get(kind) == edits.start for kind, edits in self.result.edits.items())

    def deployed_output(self, corpus: Corpus, options: ReadOptions) -> list[str]:
        """Return the translations that the run deploys for its test set, which is `corpus`."""
        path, _ = deployed_output_and_params(self.folder)
        texts = self._read_output(path, options.raw_text)
        return clean_output(texts, str(path), corpus.references, options)

    def held_out_rows(self, corpus: Corpus) -> Ints:
        """Return the rows of the run's test set, `corpus`, that were not in its tuning set.

        Raise InputError if too few are, or if it cannot be told any more which they are.
        """
        held_out = self.result.held_out
        if held_out is None or held_out.basis != TEST:
            raise self._not_held_out_error()
        seen_count = len(corpus) - held_out.segments  # by the run's own verdict
        problem = (
            f"{seen_count:,} test segments of {self.folder} are also in its tuning set, and must be"
            " left out"
        )

        try:
            tuning_set = self._tuning_set()
        except DataUnavailable as error:
            if seen_count:
                raise InputError(f"{problem}, but {error}") from None
            return np.arange(len(corpus))

        rows = Overlap.of_corpora(tuning_set, corpus, "the tuning set").rows
        if rows is None:
            raise self._not_held_out_error()
        if len(rows) > held_out.segments:
            raise InputError(f"{problem}; to find them, give the test set's sources with -s")
        return rows

    def _not_held_out_error(self) -> InputError:
        """Return the error for a test set that has too few segments of its own."""
        return InputError(
            f"the test set of {self.folder} is not held out, since all or nearly all of it is also"
            " in its tuning set"
        )

    @cached_property
    def _config(self) -> tuple[Config, ConfigOrigin] | None:
        """The config that a run of `tune` used, if its folder still has it."""
        path = self.folder / RESOLVED
        if self.manifest.kind is not RunKind.TUNE or not path.is_file():
            return None
        return load_config(path)

    @cached_property
    def _stored_test_set(self) -> StoredTestSet | None:
        """The copy of the test set in a run of `adapt`. Releases up to 0.3 kept none."""
        path = self.folder / TEST_SET
        if TEST_SET not in self.manifest.files or not path.is_file():
            return None
        self._check_unedited(path)
        return StoredTestSet.read(self.folder)

    def _tuning_set(self) -> Corpus:
        """Return the text that the run learned from. Raise DataUnavailable if it is gone."""
        if self.manifest.kind is RunKind.TUNE:
            return self._configured_set(TUNE)
        post_edits = read_stored_stages(self.folder).post_edits
        if not post_edits:
            raise DataUnavailable(f"{self.folder} has lost its log of post-edits")
        sources = [edit.source for edit in post_edits]
        references = [(edit.post_edit,) for edit in post_edits]
        return Corpus(references, sources if any(sources) else None)

    def _configured_set(self, part: str) -> Corpus:
        """Read the files that the run's config names as its `TUNE` or its `TEST` set.

        Raise DataUnavailable if they cannot be read, and DataChanged if their text has changed.
        """
        description = f"the {'test' if part == TEST else 'tuning'} set of {self.folder}"
        data = getattr(self._config[0], part) if self._config else None
        if self._config is None or data is None:
            raise DataUnavailable(f"no {RESOLVED} names {description}")
        config, origin = self._config

        # Text that was given in memory is saved in the run folder, which may have moved since.
        saved_name = f"{part}.jsonl"
        if saved_name in self.manifest.files:
            key = "references" if data.references else "source"
            saved_path = os.fspath((self.folder / saved_name).absolute())
            data = data.model_copy(update={key: [saved_path] if data.references else saved_path})

        names = list(dict.fromkeys(filter(None, [*data.references, data.source, data.docs])))
        for name in names:
            path, _ = split_part(origin.path(name))
            if is_stream(Path(path)):
                raise DataUnavailable(f"{description} came from {name}, which cannot be read again")

        # Whether the run looked for references in the source's table depended on its metric.
        for needs_references in (True, False):
            try:
                corpus = load_data(data, part, config, origin, {}, needs_references)
            except InputError as error:
                failure = DataUnavailable(f"{description} cannot be read ({error})")
            else:
                if self._has_digest(part, corpus):
                    return corpus
                failure = DataChanged(f"{description} has changed since ({join_words(names)})")
        raise failure

    def _has_digest(self, part: str, corpus: Corpus) -> bool:
        """Return whether the manifest has this corpus's digest for its `TUNE` or its `TEST` set."""
        digest = self.manifest.inputs.get(_DIGEST_KEYS[part])
        if isinstance(digest, list):  # `adapt` also records the raw outputs, after the corpus
            digest = digest[0]
        return digest in (corpus.digest, digest_of_named_columns(corpus))

    def _read_output(self, path: Path, raw_text: bool) -> list[str]:
        """Return one translation for each test segment, from one of the run's .hyp files."""
        self._check_unedited(path)
        texts = File(path, ReadOptions()).lines
        if self._stored_test_set is not None:
            lines = iter(texts)
            line_counts = self._stored_test_set.line_counts
            texts = ["\n".join(islice(lines, count)) for count in line_counts]
        if len(texts) != self.segment_count:
            raise InputError(
                f"{path} has {len(texts):,} lines for {self.segment_count:,} test segments;"
                f" rerun mttune {self.manifest.kind} on {self.folder}"
            )
        return texts if raw_text else list(map(normalised, texts))

    def _check_unedited(self, path: Path) -> None:
        """Raise InputError if one of the run's files is not as the run wrote it."""
        if file_digest(path) != self.manifest.files.get(path.name):
            raise InputError(
                f"{path} was edited since mttune wrote it, so it no longer stands for the run;"
                f" delete it, and rerun mttune {self.manifest.kind}"
            )
