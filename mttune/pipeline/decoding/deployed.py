"""Running a system on new text, as `translate`, `track add` and `serve` do: with no cache, but with every check."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mttune.corpus.nbest.candidates import NBest
from mttune.corpus.testset import Corpus
from mttune.params import Values
from mttune.pipeline.config.keys import Config
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.batching import Batching, document_rows
from mttune.pipeline.decoding.calls import Caller, name_gaps, nbest_lists, translations
from mttune.pipeline.decoding.context_probe import ContextProbe
from mttune.pipeline.decoding.decoder import answers, by_consensus, finished, untranslated
from mttune.pipeline.folder import read_basis
from mttune.support.messages import notice
from mttune.systems.base import Batch

_ENOUGH_PROBED = 400  # segments. After so many, a server stops probing its requests


class DeployedSystem:
    """A system with fixed parameters. Threads may share it."""

    def __init__(self, live: LiveSystem, config: Config, values: Values, run: Path | None = None) -> None:
        """`run` is the folder that the values come from. Segments are batched as they were in that run."""
        basis = read_basis(run) if run else None
        if basis and basis.system in (live.fingerprint, live.earlier_fingerprint) and live.allows(basis.batching):
            live = replace(live, batching=basis.batching)
        self.live = live
        self._config = config
        self._values = values
        self._caller = Caller()
        self._probed = 0

    def translate(self, sources: Sequence[str], docs: Sequence[str] | None) -> list[str]:
        texts = finished(answers(self._decode(sources, docs, nbest=False), sources), self._config)
        segments = [(source, text, ()) for source, text in zip(sources, texts, strict=True)]
        if self._config.search.check_start and (fault := untranslated(segments)):
            notice(fault)
        return texts

    def nbest(self, sources: Sequence[str], docs: Sequence[str] | None) -> list[NBest]:
        return self._decode(sources, docs, nbest=True)

    def _decode(self, sources: Sequence[str], docs: Sequence[str] | None, nbest: bool) -> list[Any]:
        """Decode the text, and decode it again if a probe then finds that its segments affected one another."""
        live = self.live
        replies = self._replies(live, sources, docs, nbest)
        batching = self._probe(live, sources, docs)
        if batching is None:
            return replies
        notice(batching.reason)
        self.live = replace(live, batching=batching)
        return self._replies(self.live, sources, docs, nbest)

    def _probe(self, live: LiveSystem, sources: Sequence[str], docs: Sequence[str] | None) -> Batching | None:
        if docs is None:  # the text is one document, and was decoded as one
            live = replace(live, may_need_documents=False)
        if not live.needs_probing or self._probed >= _ENOUGH_PROBED:
            return None
        probe = ContextProbe(live, self._caller, self._values)
        batching = probe.batching_needed(Corpus([()] * len(sources), sources, docs))
        self._probed += probe.decoded_segments
        return batching

    def _replies(self, live: LiveSystem, sources: Sequence[str], docs: Sequence[str] | None, nbest: bool) -> list[Any]:
        job = nbest_lists if nbest else translations
        samples = live.system.each_sample(self._values)
        by_row: dict[int, Any] = {}
        for rows in document_rows(len(sources), docs if live.batching.documents else None):
            texts = [sources[row] for row in rows]
            outputs = []
            for values in samples:
                replies = self._caller.call_and_retry(live, job, Batch(texts, values))
                name_gaps(replies, texts, rows, "the source text")
                outputs.append(replies.complete())
            by_row.update(zip(rows, by_consensus(outputs), strict=True))
        return [by_row[row].reply for row in range(len(sources))]
