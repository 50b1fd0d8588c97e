"""The `amfm` metric (Banchs and Li 2011), which needs no reference.

    AM-FM = AM · FM / (α · AM + (1 − α) · FM)

AM (adequacy) is the cosine, in a semantic space, between the output and its "anchors": its source
or, with a monolingual model, its references. FM (fluency) is the geometric mean of its words'
probabilities under a language model. A trained model holds both the space and the language model,
but `encoder` can replace the first, and `lm` the second.

The evidence (`AmFmEvidence`) gives AM for any `dimensions`, and FM for any `order`. The columns of
the statistics are AM-FM, 1, AM and FM, and then three pairs of counts for coverage. Each pair is
the known words and all the words: of the anchors in the space, of the output in the space, and of
the output in the language model. A corpus's score is the mean over its segments.

`evidence` analyses the text once, where `hypotheses[i]` translates segment `segments[i]`. Only
`structural` parameters affect it. `statistics` turns it into a row of numbers for each hypothesis,
and `totals` are those rows summed over segments. Any leading axes hold separate sums, such as one
for each system. `ratio` divides, and gives 0 (or `empty`) where the divisor is 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Self

import numpy as np

from mttune.corpus.testset import Corpus, script_for
from mttune.corpus.tokens import TOKENIZERS, Tokens
from mttune.errors import InputError
from mttune.language.encoder.model import load_encoder
from mttune.language.lm.arpa import AnyLanguageModel, load_lm
from mttune.metrics.amfm.evidence import Adequacy, AmFmEvidence, BagsOfWords, NumberedTexts
from mttune.metrics.amfm.model import AmFmModel, load_model
from mttune.metrics.base import Metric
from mttune.metrics.bertscore.matching import matcher_of
from mttune.params import Param, param
from mttune.support.arrays import Floats, Ints, gather_rows, ratio, starts_of
from mttune.support.messages import notice

# The columns of the statistics.
_SCORE = 0
_SEGMENT_COUNT = 1
_AM = 2
_FM = 3
_KNOWN_WORDS = [4, 6, 8]
_ALL_WORDS = [5, 7, 9]

_PAPERS_ALPHA = 0.3
# For a language model whose training text is not at hand. It suits an FM of a few thousandths.
_ALPHA_FOR_ANY_LM = 0.001

# A search tries no fewer dimensions than the first, in a space that has more than the second.
_MIN_SEARCHED_DIMENSIONS = 10
_SMALL_SPACE = 100

_LOW_COVERAGE = 0.5  # the share of known words below which the user gets a notice
_MIN_WORDS_FOR_NOTICE = 8  # fewer may all be names
_IMPROBABLE_WORDS_SHOWN = 3  # by `--explain`


@dataclass(frozen=True)
class AmFm(Metric):
    """Adequacy in a bilingual semantic space, and language-model fluency; needs no reference."""

    name = "amfm"

    model: str | None = param(None, "a model from `mttune train amfm`", kind=Path, structural=True)
    lm: str | None = param(
        None, "an ARPA file or KenLM binary to replace the model's own", kind=Path, structural=True
    )
    encoder: str | None = param(
        None,
        "a multilingual encoder's folder, to replace the model's space",
        kind=Path,
        structural=True,
    )
    tokenize: str = param(
        "auto",
        "how text is tokenised for the language model",
        choices=("auto", *TOKENIZERS),
        structural=True,
    )
    lowercase: bool | None = param(
        None, "lower-case the text for the language model", kind=bool, structural=True
    )
    alpha: float | None = param(
        None,
        "weight of fluency; 0 is adequacy alone. A trained model has its own default",
        kind=float,
        low=0,
        high=1,
        search=(1e-5, 1),
        log=True,
    )
    dimensions: int | None = param(
        None, "dimensions used; by default all", kind=int, low=1, search=(10, 1000), log=True
    )
    order: int | None = param(
        None, "longest n-gram used; by default all", kind=int, low=1, search=(1, 3)
    )

    @property
    def needs(self) -> frozenset[str]:
        """A model and the sources; or the references instead, if the space is monolingual."""
        is_monolingual = self.model and not self.encoder and self._load_model().is_monolingual
        return frozenset({"model", "references" if is_monolingual else "sources"})

    @property
    def is_slow(self) -> bool:
        """True if a neural encoder is used."""
        return self.encoder is not None

    @property
    def _needs_no_model(self) -> bool:
        """Whether both parts of a trained model have been replaced."""
        return bool(self.encoder and self.lm)

    @property
    def _anchor_name(self) -> str:
        """What the output is compared with: "reference" or "source"."""
        return "reference" if "references" in self.needs else "source"

    def signed_settings(self) -> dict[str, str]:
        """Return the settings for the signature. `encoder` is among them only if there is one."""
        settings = super().signed_settings()
        del settings["encoder"]
        if self.encoder:
            settings["encoder"] = load_encoder(self.encoder).digest
        return settings

    def _load_model(self) -> AmFmModel:
        """Return the trained model, which is cached. Raise InputError if none is named."""
        if not self.model:
            raise InputError(
                "amfm needs a model: make one with `mttune train amfm`,"
                " and name it as amfm:model=MODEL"
            )
        return load_model(self.model)

    def _load_language_model(self) -> AnyLanguageModel:
        """Return the language model that `lm` names, or else the trained model's own."""
        return load_lm(self.lm) if self.lm else self._load_model().lm

    def _effective_alpha(self) -> float:
        """Return α, the weight of fluency: the user's, or else a default for the language model."""
        if self.alpha is not None:
            return self.alpha
        if not self.model:
            return _ALPHA_FOR_ANY_LM if self.lm else _PAPERS_ALPHA
        trained_alpha = self._load_model().alpha
        if trained_alpha is None:
            return _PAPERS_ALPHA  # so that a model from an earlier release keeps its scores
        return _ALPHA_FOR_ANY_LM if self.lm else trained_alpha

    def _upper_limits(self) -> dict[str, int]:
        """Return the largest valid `order` and, unless an encoder is used, `dimensions`.

        These are the language model's order and the size of the space, which are also the defaults.
        """
        order = self._load_language_model().order
        if self.encoder:
            return {"order": order}
        return {"dimensions": self._load_model().space.dimensions, "order": order}

    def parameters(self) -> dict[str, Param]:
        """Return the parameters, with α's default and the ranges adjusted to the models in use."""
        parameters = super().parameters()
        parameters["alpha"] = replace(parameters["alpha"], default=self._effective_alpha())
        if self.encoder:
            parameters["dimensions"] = replace(parameters["dimensions"], search=False)
        # `high` is the largest valid value, and `search` the range that a fit explores.
        if self.model or self._needs_no_model:
            for name, highest in self._upper_limits().items():
                lowest = 1
                if name == "dimensions" and highest > _SMALL_SPACE:
                    lowest = _MIN_SEARCHED_DIMENSIONS
                parameters[name] = replace(parameters[name], high=highest, search=(lowest, highest))
        return parameters

    def prepare(self, corpus: Corpus) -> Self:
        """Check that there is a model, and then check the corpus and resolve as any metric does."""
        if not self._needs_no_model:
            # The model decides what else is needed, so a missing model is reported first.
            self._load_model()
        return super().prepare(corpus)

    def resolve(self, corpus: Corpus) -> Self:
        """Return a copy in which each unset parameter has the value that suits the models.

        Raise InputError if `dimensions` or `order` is more than the models hold.
        """
        upper_limits = self._upper_limits()
        for name, highest in upper_limits.items():
            value = getattr(self, name)
            if value is not None and value > highest:
                raise InputError(
                    f"amfm: {name} must be at most {highest} with this model, not {value}"
                )

        defaults: dict[str, object] = {**upper_limits, "alpha": self._effective_alpha()}
        if self.model:
            model = self._load_model()
            defaults["tokenize"] = model.tokenize
            defaults["lowercase"] = model.lowercase
            if self.alpha is None and model.alpha is None:
                notice(
                    f"amfm: {self.model} is from an earlier release, so fluency (FM) far"
                    " outweighs adequacy (AM) in its scores; train it again"
                )
        else:
            # This is "words", or "char" for a script without spaces.
            defaults["tokenize"] = script_for(corpus, self.name).tokenizer_in_place_of("words")
            defaults["lowercase"] = False
            if self.name in corpus.earlier_defaults:  # a run that an earlier release began
                defaults["alpha"] = _PAPERS_ALPHA

        unset = [name for name in defaults if getattr(self, name) in (None, "auto")]
        return self.with_values({name: defaults[name] for name in unset})

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> AmFmEvidence:
        """Prepare the texts for AM and FM. Give a notice if a model knows few of their words."""
        lm = self._load_language_model()
        lm_input = NumberedTexts.build(hypotheses, self.tokenize, bool(self.lowercase))
        lm_coverage = lm_input.coverage(lm.knows(lm_input.words))

        adequacy: Adequacy | Floats
        if self.encoder:
            adequacy = self._encoder_cosines(corpus, hypotheses, segments)
            anchor_coverage = output_coverage = np.zeros((len(hypotheses), 2))  # it lacks no word
        else:
            adequacy = self._adequacy_in_space(corpus, hypotheses, segments)
            anchor_coverage = adequacy.anchor_coverage()
            output_coverage = adequacy.outputs.coverage

        # With the trained model alone, `_adequacy_in_space` has checked the output's coverage.
        if self.lm or self.encoder:
            _notice_low_coverage(lm_coverage, self.lm or self.model, "output")
        coverage = np.hstack([anchor_coverage, output_coverage, lm_coverage])
        return AmFmEvidence(adequacy=adequacy, lm=lm, lm_input=lm_input, coverage=coverage)

    def _adequacy_in_space(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> Adequacy:
        """Return the outputs and their anchors as bags of words in the trained model's space."""
        model = self._load_model()
        distinct_segments, inverse = np.unique(segments, return_inverse=True)
        anchors_by_segment = self._anchors(corpus, distinct_segments.tolist())
        anchor_side = "target" if model.is_monolingual else "source"
        anchor_texts = list(chain.from_iterable(anchors_by_segment))
        anchors = BagsOfWords.build(model, anchor_texts, anchor_side)
        outputs = BagsOfWords.build(model, hypotheses, "target")
        _notice_low_coverage(anchors.coverage, self.model, self._anchor_name)
        _notice_low_coverage(outputs.coverage, self.model, "output")

        anchor_starts = starts_of(map(len, anchors_by_segment))
        # Output `i` has the anchors `pair_anchors[pair_starts[i]:pair_starts[i + 1]]`.
        pair_anchors, pair_starts = gather_rows(anchor_starts, inverse)
        return Adequacy(outputs, anchors, pair_anchors, pair_starts)

    def _encoder_cosines(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Floats:
        """Return AM by the encoder: the cosine of output and source, or 0 if that is negative.

        A text's vector is the mean of its tokens' vectors in the encoder's last layer.
        """
        encoder = load_encoder(self.encoder or "")
        anchors = self._anchors(corpus, segments.tolist())
        pairs = [(text, source) for text, (source,) in zip(hypotheses, anchors, strict=True)]
        similarities = matcher_of(encoder).match(pairs, layers=(encoder.depth,))
        # There is a cosine for each layer that was asked for, so only one.
        cosines = [similarity.sentence_cosines[0] for similarity in similarities]
        return np.asarray(np.clip(cosines, 0, 1))

    def _anchors(self, corpus: Corpus, segments: list[int]) -> list[tuple[str, ...]]:
        """Return what each segment's output is compared with: its source, or its references."""
        if corpus.sources is None or self._anchor_name == "reference":
            return [corpus.references[segment] for segment in segments]
        return [(corpus.sources[segment],) for segment in segments]

    def statistics(self, evidence: AmFmEvidence) -> Floats:
        """Return each output's AM-FM, 1, AM, FM and six counts for coverage."""
        am = evidence.am(self.dimensions)
        fm = evidence.fm(self.order or evidence.lm.order)
        alpha = self._effective_alpha()
        # At either end of α, the score is one part alone, even where the other part is 0.
        if alpha == 0:
            am_fm = am
        elif alpha == 1:
            am_fm = fm
        else:
            am_fm = ratio(am * fm, alpha * am + (1 - alpha) * fm)
        return np.column_stack([am_fm, np.ones(len(am)), am, fm, evidence.coverage])

    def score(self, totals: Floats) -> Floats:
        """Return the mean of the segments' AM-FM scores."""
        return ratio(totals[..., _SCORE], totals[..., _SEGMENT_COUNT])

    def details(self, totals: Floats) -> dict[str, float]:
        """Return the mean AM and FM, and the shares of the words that the models know."""
        coverages = ratio(totals[_KNOWN_WORDS], totals[_ALL_WORDS], empty=1.0)
        anchor_coverage, output_coverage, lm_coverage = coverages.tolist()
        return {
            "am": float(ratio(totals[_AM], totals[_SEGMENT_COUNT])),
            "fm": float(ratio(totals[_FM], totals[_SEGMENT_COUNT])),
            f"{self._anchor_name}_coverage": anchor_coverage,
            "output_coverage": output_coverage,
            "lm_coverage": lm_coverage,
        }

    def explain(self, corpus: Corpus, hypothesis: str, segment: int) -> list[str]:
        """Return the `details`, the words that the space lacks, and the least probable words."""
        lines = super().explain(corpus, hypothesis, segment)
        if not self.encoder:
            (anchors,) = self._anchors(corpus, [segment])
            lines += self._describe_unknown_words(self._anchor_name, anchors)
            lines += self._describe_unknown_words("output", [hypothesis])
        return lines + self._describe_improbable_words(hypothesis)

    def _describe_unknown_words(self, role: str, texts: Sequence[str]) -> list[str]:
        """Return a line with the texts' words that the space lacks, or no line if it has them all.

        `role` is "source", "reference" or "output".
        """
        model = self._load_model()
        side = "source" if role == "source" else "target"
        words = NumberedTexts.build(texts, model.tokenizer_of(side), model.lowercase).words
        terms = model.terms(words, side)  # -1 for a word that the space lacks
        unknown_words = [word for word, term in zip(words, terms, strict=True) if term < 0]
        if not unknown_words:
            return []
        return [f"{role} words that the space lacks: {' '.join(unknown_words)}"]

    def _describe_improbable_words(self, hypothesis: str) -> list[str]:
        """Return a line with the output's least probable words, or no line if it has no words."""
        tokens, words = NumberedTexts.build([hypothesis], self.tokenize, bool(self.lowercase))
        lm = self._load_language_model()
        order = self.order or lm.order
        if not len(tokens.ids):
            return []

        # The model scores whole texts. So a word's log-probability is that of the n-gram that ends
        # with it, less that of the n-gram's history.
        windows = []
        for stop in range(1, len(tokens.ids) + 1):
            ngram = tokens.ids[max(0, stop - order) : stop]
            windows += [ngram, ngram[:-1]]
        window_tokens = Tokens(np.concatenate(windows), starts_of(map(len, windows)))
        window_logs = lm.score(window_tokens, words, order=order, end=False)
        log10_probabilities = window_logs[0::2] - window_logs[1::2]

        entries = []
        for position in np.argsort(log10_probabilities, kind="stable")[:_IMPROBABLE_WORDS_SHOWN]:
            probability = 10 ** log10_probabilities[position]
            entries.append(f"{words[tokens.ids[position]]} ({probability:.2g})")
        return [f"least probable words: {', '.join(entries)}"]


def _notice_low_coverage(coverage: Floats, model_path: str | None, role: str) -> None:
    """Give a notice if a model knows few of the words of the source, reference or output (`role`).

    `coverage` has each text's number of known words, and of all words.
    """
    known_words, all_words = coverage.sum(axis=0)
    if all_words >= _MIN_WORDS_FOR_NOTICE and known_words < _LOW_COVERAGE * all_words:
        notice(
            f"amfm: the vocabulary coverage of the {role} is under {_LOW_COVERAGE:.0%};"
            f" {model_path} may be for another language, or trained on too little text"
        )
