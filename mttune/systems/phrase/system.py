"""The `phrase` system: the built-in phrase-based decoder's settings, and loading its models.

A method's `values` has the feature weights, `beam_size` and `distortion_limit` to try, by name. Any
that it lacks keep their defaults.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mttune.corpus.loading import read_segments
from mttune.corpus.nbest.candidates import NBest
from mttune.corpus.phrase_table import PhraseTable, read_phrase_table
from mttune.errors import InputError, unknown_name_error
from mttune.language.lm.arpa import load_lm
from mttune.language.lm.model import LanguageModel
from mttune.language.lm.training import LmSettings, train_on_sentences
from mttune.params import Param, Values, param
from mttune.support.arrays import starts_of
from mttune.support.files import cached_by_content
from mttune.systems.base import System
from mttune.systems.phrase.decoder import PhraseDecoder
from mttune.systems.phrase.options import DEFAULT_WEIGHTS

_DEFAULT_TABLE_WEIGHT = 0.2  # for each of the phrase table's scores, as in Moses
# Validates a weight: any number that cannot make a sentence's score overflow.
_WEIGHT = Param(0.0, "a feature's weight", float, low=-1e100, high=1e100)


@dataclass(frozen=True)
class PhraseSystem(System):
    """A log-linear beam decoder over a Moses phrase table and an n-gram language model."""

    name = "phrase"
    decodes_segments_apart = True

    table: str | None = param(None, "a Moses phrase table", kind=Path, structural=True)
    lm: str | None = param(None, "an ARPA language model", kind=Path, structural=True)
    lm_text: str | None = param(
        None, "target text to train a trigram model on, in place of lm", kind=Path, structural=True
    )
    nbest_size: int = param(
        100, "translations in each n-best list", low=1, high=10_000, structural=True
    )
    table_limit: int = param(
        20, "translations tried for each source phrase", low=1, high=10_000, structural=True
    )
    beam_size: int = param(
        50, "hypotheses kept in each stack", low=1, high=2_000, search=(1, 200), log=True
    )
    distortion_limit: int = param(
        6, "longest jump, in source words; 0 keeps their order", low=0, high=30, search=(0, 10)
    )

    def weights(self) -> dict[str, float]:
        """Return the default weights by Moses's feature names, with the table's scores last."""
        score_count = self._phrase_table().scores.shape[1]
        if score_count > 1:
            table_features = [f"TranslationModel0_{index}" for index in range(score_count)]
        else:
            table_features = ["TranslationModel0"]
        return DEFAULT_WEIGHTS | dict.fromkeys(table_features, _DEFAULT_TABLE_WEIGHT)

    def check(self, values: Values) -> None:
        """Raise `InputError` if the models cannot be loaded, or a value is unknown or invalid."""
        self._build_decoder(values)

    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        """Return the best translation of each source."""
        decoder = self._build_decoder(values)
        return [nbest.texts[0] for nbest in decoder.decode(sources, nbest_size=1)]

    def nbest(self, sources: Sequence[str], values: Values) -> NBest:
        """Return up to `nbest_size` distinct translations of each source, with their features."""
        feature_names = tuple(self.weights())
        texts: list[str] = []
        features = [np.empty((0, len(feature_names)))]  # gives the shape if there are no sources
        totals: list[float] = []
        list_sizes = []
        for nbest in self._build_decoder(values).decode(sources, self.nbest_size):
            texts += nbest.texts
            features.append(nbest.features)
            totals += nbest.totals
            list_sizes.append(len(nbest.texts))
        starts = starts_of(list_sizes)  # source `i` has the rows `starts[i]:starts[i + 1]`
        return NBest(texts, starts, feature_names, np.vstack(features), np.array(totals))

    def _build_decoder(self, values: Values) -> PhraseDecoder:
        """Return a decoder with the weights and search parameters in `values`, or defaults."""
        default_weights = self.weights()
        known_names = [*default_weights, *self.tunable()]
        for name in values:
            if name not in known_names:
                raise unknown_name_error("parameter", name, known_names)
        weights = [
            _WEIGHT.check(name, values.get(name, default))
            for name, default in default_weights.items()
        ]
        search_values = {name: values[name] for name in values if name not in default_weights}
        configured = self.with_values(search_values)
        return PhraseDecoder(
            table=self._phrase_table(),
            lm=self._language_model(),
            weights=np.array(weights),
            beam_size=configured.beam_size,
            distortion_limit=configured.distortion_limit,
            table_limit=self.table_limit,
        )

    def _phrase_table(self) -> PhraseTable:
        """Return the phrase table, which is read once in each process."""
        if not self.table:
            raise InputError("the phrase system needs `table`, the path of a Moses phrase table")
        return _load_phrase_table(self.table)

    def _language_model(self) -> LanguageModel:
        """Return the model that is read from `lm`, or trained on `lm_text`."""
        if self.lm and not self.lm_text:
            return _load_arpa(self.lm)
        if self.lm_text and not self.lm:
            return _train_on_text(self.lm_text)
        raise InputError(
            "the phrase system needs either `lm` (an ARPA file) or `lm_text` (text to train one on)"
        )


_load_phrase_table = cached_by_content(read_phrase_table)


def _load_arpa(path: str) -> LanguageModel:
    """Load an ARPA language model, and raise `InputError` for a KenLM binary."""
    model = load_lm(path)
    if not isinstance(model, LanguageModel):
        raise InputError(
            f"{path} is a KenLM binary; "
            "the phrase system needs the ARPA file that it was built from"
        )
    return model


@cached_by_content
def _train_on_text(path: str) -> LanguageModel:
    """Train a trigram model on a text file, once for each version of the file."""
    # The second `path` in each call is the text's name in messages.
    sentences = read_segments(path, path)
    return train_on_sentences(sentences, path, LmSettings())
