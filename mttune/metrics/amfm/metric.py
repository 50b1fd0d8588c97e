"""The `amfm` metric."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from mttune.corpus.testset import Corpus, script_for
from mttune.corpus.tokens import TOKENIZERS, Tokens, Vocabulary
from mttune.errors import InputError
from mttune.language.encoder.model import load_encoder
from mttune.language.lm.arpa import AnyModel, load_lm
from mttune.language.lsi import Sparse, Vectors, tf_idf
from mttune.metrics.amfm.model import AmFmModel, load_model
from mttune.metrics.base import Metric
from mttune.metrics.bertscore.matching import matcher_of
from mttune.params import Param, param
from mttune.support.arrays import Bools, Floats, Ints, gather_rows, owners_of, ratio, starts_of
from mttune.support.messages import notice

_LOW_COVERAGE = 0.5
_ENOUGH_WORDS = 8  # fewer may all be names

_ROWS_AT_ONCE = (
    512  # projections are made and dropped in blocks: a large n-best pool's would take gigabytes
)

_FEWEST_SEARCHED_DIMENSIONS = 10

_PAPERS_ALPHA = 0.3
# For a language model whose training text is not at hand. It suits an FM of a few thousandths.
_ALPHA_FOR_ANY_LM = 0.001


class Words(NamedTuple):
    """Tokenised text, and how much of it a model knows."""

    tokens: Tokens
    vocabulary: list[str]

    @classmethod
    def cut(cls, texts: Sequence[str], tokenizer: str, lowercase: bool) -> Self:
        vocabulary = Vocabulary()
        return cls(vocabulary.encode(texts, tokenizer, lowercase), vocabulary.words)

    def coverage(self, known: Bools) -> Floats:
        """Each text's known words, and all its words. Numbers and punctuation say nothing of a language."""
        is_word = np.array([any(map(str.isalpha, word)) for word in self.vocabulary], bool)
        running = np.zeros((len(self.tokens.ids) + 1, 2))
        np.cumsum(
            np.column_stack([known & is_word, is_word])[self.tokens.ids], axis=0, out=running[1:]
        )
        return np.diff(running[self.tokens.starts], axis=0)


def notice_if_foreign(coverage: Floats, model: object, what: str) -> None:
    known, words = coverage.sum(axis=0)
    if words >= _ENOUGH_WORDS and known < _LOW_COVERAGE * words:
        notice(
            f"amfm: the vocabulary coverage of the {what} is under {_LOW_COVERAGE:.0%};"
            f" {model} may be for another language, or trained on too little text"
        )


@dataclass(frozen=True, eq=False)
class Bags:
    """Texts as tf-idf rows over their own vocabulary, with each word's vector in the space."""

    weights: Sparse
    vectors: Vectors
    known: Floats  # (texts, 2): words that the space has, and all words

    @classmethod
    def build(cls, model: AmFmModel, texts: Sequence[str], side: str) -> Self:
        words = Words.cut(texts, model.tokenizer_of(side), model.lowercase)
        terms = model.terms(words.vocabulary, side)
        known = terms >= 0
        weights = tf_idf(words.tokens, model.space.idf[terms])[:, known]
        return cls(weights, model.space.term_vectors(terms[known]), words.coverage(known))


@dataclass(frozen=True, eq=False)
class Adequacy:
    """AM: the cosine between an output and its anchors in the semantic space.

    Output `i` is compared with anchors `pairs[starts[i]:starts[i + 1]]`: its source, or its references.
    """

    outputs: Bags
    anchors: Bags
    pairs: Ints
    starts: Ints

    @classmethod
    def build(cls, outputs: Bags, anchors: Bags, anchor_starts: Ints, owners: Ints) -> Self:
        return cls(outputs, anchors, *gather_rows(anchor_starts, owners))

    @property
    def anchors_known(self) -> Floats:
        return np.add.reduceat(self.anchors.known[self.pairs], self.starts[:-1])

    def scores(self, dimensions: int | None) -> Floats:
        """Each output's cosine with its nearest anchor, cut at 0, in the first `dimensions` dimensions."""
        output_basis, anchor_basis = (
            np.ascontiguousarray(bags.vectors[:, :dimensions])
            for bags in (self.outputs, self.anchors)
        )
        rows, cosines = owners_of(self.starts), np.empty(len(self.pairs))
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            block = slice(first, first + _ROWS_AT_ONCE)
            distinct, places = np.unique(self.pairs[block], return_inverse=True)
            outputs = self.outputs.weights[rows[block]] @ output_basis
            anchors = (self.anchors.weights[distinct] @ anchor_basis)[places]
            lengths = np.sqrt(np.vecdot(outputs, outputs)) * np.sqrt(np.vecdot(anchors, anchors))
            cosines[block] = ratio(np.vecdot(outputs, anchors), lengths)
        return np.maximum.reduceat(cosines.clip(0, 1), self.starts[:-1])


@dataclass(eq=False)
class Evidence:
    """What AM and FM are computed from. It remembers their values, since a fit often changes only alpha."""

    adequacy: Adequacy | Floats  # an encoder's has no dimensions to choose among
    lm: AnyModel
    lm_input: Words
    coverage: Floats  # known words and all words: of the anchors and the output in the space; of the output in the LM
    _am: dict[int | None, Floats] = field(default_factory=dict)
    _fm: dict[int, Floats] = field(default_factory=dict)

    def am(self, dimensions: int | None) -> Floats:
        if not isinstance(self.adequacy, Adequacy):
            return self.adequacy
        scores = self._am.get(dimensions)
        if scores is None:
            scores = self.adequacy.scores(dimensions)
            self._am = {dimensions: scores}  # only the latest: a search may try hundreds
        return scores

    def fm(self, order: int) -> Floats:
        """The geometric mean of the words' probabilities; 0 where there are no words."""
        if order not in self._fm:
            log_probabilities = self.lm.score(*self.lm_input, order=order, end=False)
            means = ratio(log_probabilities, self.lm_input.tokens.lengths, empty=-np.inf)
            self._fm[order] = 10 ** np.minimum(means, 0)
        return self._fm[order]


@dataclass(frozen=True)
class AmFm(Metric):
    """Adequacy in a cross-language semantic space and fluency under a language model; needs no reference."""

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
        "how text is cut for the language model",
        choices=("auto", *TOKENIZERS),
        structural=True,
    )
    lowercase: bool | None = param(
        None, "lower the text for the language model", kind=bool, structural=True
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
        is_monolingual = self.model and not self.encoder and self._trained().is_monolingual
        return frozenset({"model", "references" if is_monolingual else "sources"})

    @property
    def is_slow(self) -> bool:
        return self.encoder is not None

    @property
    def _needs_no_model(self) -> bool:
        return bool(self.encoder and self.lm)

    def signed_settings(self) -> dict[str, str]:
        signed = super().signed_settings()
        others = {name: text for name, text in signed.items() if name != "encoder"}
        return others | {"encoder": load_encoder(self.encoder).digest} if self.encoder else others

    def _trained(self) -> AmFmModel:
        if not self.model:
            raise InputError(
                "amfm needs a model: make one with `mttune train amfm`, and name it as amfm:model=MODEL"
            )
        return load_model(self.model)

    def _language_model(self) -> AnyModel:
        return load_lm(self.lm) if self.lm else self._trained().lm

    def _alpha(self) -> float:
        """Return the weight of fluency: the user's, or else the one that suits the language model."""
        if self.alpha is not None:
            return self.alpha
        if not self.model:
            return _ALPHA_FOR_ANY_LM if self.lm else _PAPERS_ALPHA
        balanced = self._trained().alpha
        if balanced is None:
            return _PAPERS_ALPHA  # a model of an earlier release keeps its scores
        return _ALPHA_FOR_ANY_LM if self.lm else balanced

    def _largest(self) -> dict[str, int]:
        order = {"order": self._language_model().order}
        return order if self.encoder else {"dimensions": self._trained().space.dimensions, **order}

    def parameters(self) -> dict[str, Param]:
        """With a model, searches start from its alpha, and stay within what it holds."""
        declared = super().parameters()
        declared["alpha"] = replace(declared["alpha"], default=self._alpha())
        if self.encoder:
            declared["dimensions"] = replace(declared["dimensions"], search=False)
        if self.model or self._needs_no_model:
            for name, most in self._largest().items():
                least = _FEWEST_SEARCHED_DIMENSIONS if name == "dimensions" and most > 100 else 1
                declared[name] = replace(declared[name], high=most, search=(least, most))
        return declared

    def prepare(self, corpus: Corpus) -> Self:
        if not self._needs_no_model:
            self._trained()  # the model decides what else is needed, so its absence is the first thing to say
        return super().prepare(corpus)

    def resolve(self, corpus: Corpus) -> Self:
        largest = self._largest()
        for name, most in largest.items():
            if (getattr(self, name) or most) > most:
                raise InputError(
                    f"amfm: {name} must be at most {most} with this model, not {getattr(self, name)}"
                )
        automatic: dict[str, object] = {**largest, "alpha": self._alpha()}
        if self.model:
            model = self._trained()
            automatic |= {"tokenize": model.tokenize, "lowercase": model.lowercase}
            if self.alpha is None and model.alpha is None:
                notice(
                    f"amfm: {self.model} is from an earlier release, where FM swamps AM; train it again"
                )
        else:
            tokenizer = script_for(corpus, self.name).tokenizer_in_place_of("words")
            automatic |= {"tokenize": tokenizer, "lowercase": False}
            if self.name in corpus.earlier_defaults:
                automatic["alpha"] = _PAPERS_ALPHA
        unset = {
            name: value
            for name, value in automatic.items()
            if getattr(self, name) in (None, "auto")
        }
        return self.with_values(unset)

    def evidence(self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints) -> Evidence:
        lm, lm_input = (
            self._language_model(),
            Words.cut(hypotheses, self.tokenize, bool(self.lowercase)),
        )
        lm_known = lm_input.coverage(lm.knows(lm_input.vocabulary))
        adequacy, known = (self._in_encoder if self.encoder else self._in_space)(
            corpus, hypotheses, segments
        )
        if self.lm or self.encoder:
            notice_if_foreign(lm_known, self.lm or self.model, "output")
        return Evidence(adequacy, lm, lm_input, np.hstack([known, lm_known]))

    def _in_space(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> tuple[Adequacy | Floats, Floats]:
        model, (used, owners) = self._trained(), np.unique(segments, return_inverse=True)
        anchor_texts = self._anchors(corpus, used.tolist())
        anchors = Bags.build(
            model, list(chain(*anchor_texts)), "target" if model.is_monolingual else "source"
        )
        outputs = Bags.build(model, hypotheses, "target")
        adequacy = Adequacy.build(outputs, anchors, starts_of(map(len, anchor_texts)), owners)
        notice_if_foreign(anchors.known, self.model, self._anchor_name)
        notice_if_foreign(outputs.known, self.model, "output")
        return adequacy, np.hstack([adequacy.anchors_known, outputs.known])

    def _in_encoder(
        self, corpus: Corpus, hypotheses: Sequence[str], segments: Ints
    ) -> tuple[Adequacy | Floats, Floats]:
        """The cosine of the mean vectors of its last layer. An encoder lacks no word."""
        encoder = load_encoder(self.encoder or "")
        anchors = self._anchors(corpus, segments.tolist())
        pairs = [(text, source) for text, (source,) in zip(hypotheses, anchors, strict=True)]
        cosines = [match.cosines[0] for match in matcher_of(encoder).match(pairs, (encoder.depth,))]
        return np.clip(cosines, 0, 1), np.zeros((len(pairs), 4))

    @property
    def _anchor_name(self) -> str:
        return "reference" if "references" in self.needs else "source"

    def _anchors(self, corpus: Corpus, segments: list[int]) -> list[tuple[str, ...]]:
        """What the output for each segment is compared with."""
        if corpus.sources is None or self._anchor_name == "reference":
            return [corpus.references[segment] for segment in segments]
        return [(corpus.sources[segment],) for segment in segments]

    def statistics(self, evidence: Evidence) -> Floats:
        """The score, 1, AM, FM and the six coverage counts."""
        am = evidence.am(self.dimensions)
        fm = evidence.fm(self.order or evidence.lm.order)
        alpha = self._alpha()
        # At either end the formula is one part alone, and stays so where the other part is 0.
        if alpha == 0:
            scores = am
        elif alpha == 1:
            scores = fm
        else:
            scores = ratio(am * fm, alpha * am + (1 - alpha) * fm)
        return np.column_stack([scores, np.ones(len(am)), am, fm, evidence.coverage])

    def score(self, totals: Floats) -> Floats:
        return ratio(totals[..., 0], totals[..., 1])

    def details(self, totals: Floats) -> dict[str, float]:
        names = ["am", "fm", f"{self._anchor_name}_coverage", "output_coverage", "lm_coverage"]
        figures = [
            *ratio(totals[2:4], totals[1]).tolist(),
            *ratio(totals[4::2], totals[5::2], empty=1.0).tolist(),
        ]
        return dict(zip(names, figures, strict=True))

    def explain(self, corpus: Corpus, hypothesis: str, segment: int) -> list[str]:
        lines = super().explain(corpus, hypothesis, segment)
        if self.encoder:
            return lines + self._least_fluent(hypothesis)
        model = self._trained()
        for what, texts in [
            (self._anchor_name, self._anchors(corpus, [segment])[0]),
            ("output", (hypothesis,)),
        ]:
            side = "source" if what == "source" else "target"
            words = Words.cut(texts, model.tokenizer_of(side), model.lowercase).vocabulary
            terms = model.terms(words, side)
            if absent := [word for word, term in zip(words, terms, strict=True) if term < 0]:
                lines.append(f"{what} words that the space lacks: {' '.join(absent)}")
        return lines + self._least_fluent(hypothesis)

    def _least_fluent(self, hypothesis: str) -> list[str]:
        (ids, _), vocabulary = Words.cut([hypothesis], self.tokenize, bool(self.lowercase))
        lm = self._language_model()
        order = self.order or lm.order
        # A word's probability is that of the words up to it, less that of the same words without it.
        windows = [
            ids[max(0, stop - order) : stop - cut]
            for stop in range(1, len(ids) + 1)
            for cut in (0, 1)
        ]
        if not windows:
            return []
        texts = Tokens(np.concatenate(windows), starts_of(map(len, windows)))
        with_word, without = lm.score(texts, vocabulary, order=order, end=False).reshape(-1, 2).T
        worst = np.argsort(with_word - without, kind="stable")[:3]
        shown = (
            f"{vocabulary[ids[at]]} ({10 ** (with_word[at] - without[at]):.2g})" for at in worst
        )
        return [f"least probable words: {', '.join(shown)}"]
