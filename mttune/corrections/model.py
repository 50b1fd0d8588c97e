"""All that `adapt` deploys: a choice among engines, learned corrections, and the user's orders."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from mttune.corpus.languages import language_code
from mttune.corrections.corrector import Corrector, Settings, drafts_of
from mttune.corrections.draft import Draft, Fits
from mttune.corrections.orders import Orders
from mttune.rerank.engines import EngineChoice


@dataclass(frozen=True, eq=False)
class Model:
    choice: EngineChoice | None = None
    corrector: Corrector | None = None
    settings: Settings = field(default_factory=Settings)
    orders: Orders = field(default_factory=Orders)
    lang: str | None = None  # of the post-edits, where it was known

    @property
    def needs_sources(self) -> bool:
        return self.corrector is not None and self.corrector.examples.sources is not None

    def doubt_about(self, outputs: Sequence[str], lang: str | None) -> str | None:
        """Why some new output may not be what the corrections were learned for."""
        if lang and self.lang and language_code(lang) != language_code(self.lang):
            return f"the new text is in {lang}, but the corrections were learned for {self.lang}"
        if self.corrector and (share := self.corrector.examples.surprising_novelty(outputs)):
            return f"{share:.0%} of the new text's words are not in the post-edits, as if it were in another language"
        return None

    def chosen(self, outputs: Sequence[Sequence[str]]) -> tuple[list[int], list[str]]:
        """Each segment's engine, by its place in `outputs` and in the model, and its translation."""
        numbers = self.choice.choose(outputs).tolist() if self.choice and outputs[0] else [0] * len(outputs[0])
        return numbers, [outputs[engine][segment] for segment, engine in enumerate(numbers)]

    def correct(
        self, outputs: Sequence[str], sources: Sequence[str] | None, fits: Sequence[Fits] | None = None
    ) -> list[Draft]:
        drafts = drafts_of(outputs, sources, self.orders, fits)
        return self.corrector.correct(drafts, self.settings) if self.corrector else drafts
