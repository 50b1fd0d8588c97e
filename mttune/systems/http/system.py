"""The `http` system's settings, and the requests that they make of segments."""

import os
import re
import socket
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from mttune.corpus.formats.column_names import language_of
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.params import Param, Values, param
from mttune.support.credentials import blanked, map_texts
from mttune.support.files import text_digest
from mttune.support.messages import notice
from mttune.support.placeholders import check_placeholders, fill, fill_tree, names_in
from mttune.systems.base import Batch, Reply, System
from mttune.systems.http.client import Client
from mttune.systems.http.examples import (
    MOST_SHOTS,
    Example,
    glossary_text,
    load_examples,
    load_terms,
    own_segments,
    terms_in,
)
from mttune.systems.http.exchange import Exchange, batches_of, estimated_usage
from mttune.systems.http.request import PRESETS, Preset, Request
from mttune.systems.usage import Billing, Usage, total_usage

_SAMPLES = "samples"
_SHORTEST_REAL_KEY = 12  # a local server's dummy key may be an ordinary word
_FROM_SETTINGS = ("model", "source_lang", "target_lang")
_FORMAT_FIELDS = (
    "format",
    "textType",
    "tag_handling",
)  # of Google and LibreTranslate, Azure, and DeepL
_SECRET_NAME = re.compile(
    r"authorization|secret|password|(^|[-_]|api|auth|access)(key|token)$", re.IGNORECASE
)
_WITH_EXAMPLES = {
    "shots": Param(3, "examples in each request", int, 0, MOST_SHOTS, search=(0, 8)),
    "min_similarity": Param(0.0, "least similarity of an example", float, 0, 1, search=(0, 0.6)),
}
_MOST_SAMPLES = 64
# A batch may be halved down to single segments, which takes under two requests for each, and then asked for singly.
_MOST_REQUESTS_FOR_A_BATCHED_SEGMENT = 3


@dataclass(frozen=True)
class Http(System):
    """Posts JSON to `url`, and takes the translation from a path in the reply."""

    name = "http"
    accepts_any_parameter = True
    starts_at_defaults = False
    calls_at_once = 8
    is_metered = True

    url: str = param("", "the full address; there is no default", structural=True)
    preset: str = param("none", "a known API", choices=tuple(PRESETS), structural=True)
    model: str | None = param(None, "{model}", kind=str, structural=True)
    source_lang: str = param("auto", "{source_lang}", structural=True)
    target_lang: str | None = param(None, "{target_lang}", kind=str, structural=True)
    body: Any = param(None, "the request, laid over the preset's", kind=Collection, structural=True)
    headers: dict[str, str] | None = param(None, "more request headers", kind=dict, structural=True)
    answer: str | None = param(
        None, "path to the text, such as data.*.text", kind=str, structural=True
    )
    examples: str | None = param(
        None, "post-edits to show as earlier turns", kind=Path, structural=True
    )
    glossary: str | None = param(None, "terms to add to the prompt", kind=Path, structural=True)
    key_env: str | None = param(
        None, "the variable that holds {key}", kind=str, structural=True, signed=False
    )
    ca_file: str | None = param(
        None, "certificates to trust", kind=Path, structural=True, signed=False
    )
    batch_size: int | None = param(
        None, "segments in {sources}", kind=int, low=1, structural=True, signed=False
    )
    concurrency: int = param(
        4, "requests under way at once", low=1, high=256, structural=True, signed=False
    )
    timeout: float = param(
        60.0, "seconds for one request", low=0.001, structural=True, signed=False
    )
    retries: int = param(
        5, "further tries of a request", low=0, high=50, structural=True, signed=False
    )
    back_off: float = param(
        0.5, "seconds before the first retry", low=0, structural=True, signed=False
    )

    reading: ReadOptions = field(
        default_factory=ReadOptions, kw_only=True
    )  # how its own files are read
    # While tuning: all the examples that each source may be shown.
    _allowed: dict[str, list[Example]] | None = field(default=None, repr=False, compare=False)

    @property
    def _preset(self) -> Preset:
        return PRESETS[self.preset]

    @property
    def _batch(self) -> int:
        return (self.batch_size or self._preset.batch_size) if self._template({}).is_batched else 1

    @property
    def chunk_size(self) -> int:
        """Replies may have been paid for, so they are cached as they come."""
        return 4 * self.concurrency * self._batch

    def in_config(self, reading: ReadOptions, named_parameters: Collection[str]) -> Self:
        return replace(self, reading=reading)

    def file_names(self, values: Values) -> list[str]:
        return []  # all its files are in the fingerprint

    def tunable(self) -> dict[str, Param]:
        return dict(_WITH_EXAMPLES) if self.examples else {}

    def _template(self, values: Values) -> Request:
        preset, has_key = self._preset, self.key_env is not None
        headers = preset.headers | (preset.key_headers if has_key else {}) | (self.headers or {})
        body, query = self.body or preset.body, dict(preset.query)
        if isinstance(body, dict) and isinstance(preset.body, dict):
            body = preset.body | (preset.key_fields if has_key else {}) | body
        request, fields = (
            Request(self.url, query, headers, body),
            body if isinstance(body, dict) else query,
        )
        detects = self.source_lang == "auto" and "source_lang" not in values
        if detects and fields.get(preset.detects_without) == "{source_lang}":
            del fields[preset.detects_without]
        if preset.passes_parameters:
            used = {*request.names, *names_in(self._prompt(values)), *self.tunable(), _SAMPLES}
            fields.update(
                {
                    name: f"{{{name}}}"
                    for name, value in values.items()
                    if name not in used and value != ""
                }
            )
        return request

    def _prompt(self, values: Values) -> str:
        return str(values.get("prompt", self._preset.prompt))

    def _settings(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in _FROM_SETTINGS if getattr(self, name) is not None
        }

    def _used(self, values: Values) -> set[str]:
        names = self._template(values).names
        return names | set(names_in(self._prompt(values)) if "prompt" in names else ())

    def check(self, values: Values) -> None:
        if not re.fullmatch(r"https?://[^/@\s]+(/[!-~]*)?", self.url):
            raise InputError(
                "url must be a full http:// or https:// address, without a password or spaces"
            )
        request, used = self._template(values), self._used(values)
        for name in (*_FROM_SETTINGS, "key", "glossary"):
            setting = "key_env" if name == "key" else name
            if name in used and name not in values and getattr(self, setting) is None:
                raise InputError(f"the request needs the setting {setting}")
        optional = {"prompt": self._preset.prompt, "glossary": self.glossary}
        given = {
            *self._settings(),
            "source",
            "sources",
            "key",
            *(name for name in optional if optional[name]),
        }
        if not self.examples and (
            strays := [
                name for name in _WITH_EXAMPLES if name in values and name not in self._used({})
            ]
        ):
            raise InputError(
                f"{strays[0]} needs the setting examples, which names a file of post-edits"
            )
        blank = (name for name in values if self._preset.passes_parameters and values[name] == "")
        own = {*self.tunable(), _SAMPLES, *blank}
        check_placeholders(
            used | (own & values.keys()),
            values,
            given - ({"prompt", *_FROM_SETTINGS} & values.keys()),
        )
        if ("source" in used) == ("sources" in used) or not (self.answer or self._preset.answer):
            raise InputError(
                "give a preset, or an answer path and a body with either {source} or {sources}"
            )
        if (self.batch_size or 1) > 1 and not request.is_batched:
            raise InputError("batch_size needs a body that sends {sources}")
        self._check_key(request)
        self._check_what_is_shown(request, used, values)

    def _check_what_is_shown(self, request: Request, used: set[str], values: Values) -> None:
        if self.examples and not request.is_chat:
            raise InputError(
                "examples need a chat request: the openai or anthropic preset, or a body with messages"
            )
        if self.glossary and (request.is_batched or not used & {"prompt", "glossary"}):
            raise InputError(
                "glossary needs a prompt to go into; for DeepL, upload it and put its glossary_id in [params]"
            )
        if self.preset == "deepl" and values.get("glossary_id") and self.source_lang == "auto":
            raise InputError("DeepL takes a glossary_id only with a source_lang")
        if self.preset == "openai" and "max_tokens" in request.body:
            notice(
                "OpenAI has deprecated max_tokens, and its reasoning models refuse it; use max_completion_tokens"
            )
        self.each_sample(values)
        self._shown([], values)
        self._terms("")

    def _check_key(self, request: Request) -> None:
        for name, value in [
            *_fields(vars(request)),
            *re.findall(r"[?&]([^=&]+)=([^&]*)", self.url),
        ]:
            if _SECRET_NAME.search(name) and "key" not in names_in(value):
                raise InputError(
                    f"{name} would be saved with the run: write {{key}} there, and set key_env"
                )
        if self.key_env is not None and not re.fullmatch(r"[!-~]+", self._key()):
            # The value is not repeated: it may be the key itself, put there by mistake.
            raise InputError("key_env must name an environment variable that is set to the key")

    def _key(self) -> str:
        return os.environ.get(self.key_env or "", "").strip()

    def each_sample(self, values: Values) -> list[Values]:
        """Return the plain request's values, and then each further sample's, with its number as `samples`."""
        if _SAMPLES not in values or _SAMPLES in names_in(
            [self.url, self.body, self.headers, self._prompt(values)]
        ):
            return [values]
        count = Param(1, "", int, 1, _MOST_SAMPLES).check(_SAMPLES, values[_SAMPLES])
        plain = {name: value for name, value in values.items() if name != _SAMPLES}
        samples: list[Values] = [plain]
        for number in range(1, count):
            sample = plain | {_SAMPLES: number}
            if isinstance(plain.get("seed"), int):  # with one seed, all the samples would be alike
                sample["seed"] += number
            samples.append(sample)
        return samples

    def apart_from(self, tuning: Corpus | None, test: Corpus | None) -> Self:
        if not self.examples:
            return self
        examples, allowed = load_examples(self.examples, self.reading), dict[str, list[Example]]()
        for corpus in filter(None, [test, tuning]):
            allowed |= examples.nearest_apart(corpus, test, MOST_SHOTS)
        if not any(allowed.values()):
            notice(
                f"{self.examples} has no example to show: all are from the test set or a segment's own document"
            )
        return replace(self, _allowed=allowed)

    def for_sources(
        self, sources: Sequence[str], own_sets: Callable[[], tuple[Corpus | None, Corpus | None]]
    ) -> Self:
        if not self.examples:
            return self
        tuning, test = own_sets()
        corpora = [corpus for corpus in (tuning, test) if corpus]
        known = own_segments(sources, corpora)
        if not known:
            return self
        held_apart = self.apart_from(tuning, test)._allowed or {}
        others = [source for source in sources if source not in known]
        nearest = (
            load_examples(self.examples, self.reading).nearest(others, MOST_SHOTS) if others else []
        )
        allowed = dict(zip(others, nearest, strict=True))
        allowed |= {source: held_apart[spelling] for source, spelling in known.items()}
        return replace(self, _allowed=allowed)

    def _shown(self, sources: Sequence[str], values: Values) -> list[list[Example]]:
        if not self.examples:
            return [[] for _ in sources]
        shots, least = (
            values.get(name, declared.default) for name, declared in _WITH_EXAMPLES.items()
        )
        if self._allowed is None:
            nearest = load_examples(self.examples, self.reading).nearest(sources, MOST_SHOTS)
        else:
            nearest = [self._allowed.get(source, []) for source in sources]
        return [[each for each in found[:shots] if each.similarity >= least] for found in nearest]

    def _terms(self, source: str) -> str:
        lang = self.reading.lang or language_of(self.target_lang or "")
        job = replace(self.reading, lang=lang, source_lang=language_of(self.source_lang))
        return (
            glossary_text(terms_in(source, load_terms(self.glossary, job))) if self.glossary else ""
        )

    def cache_keys(self, sources: Sequence[str], values: Values) -> tuple[Values, list[str]]:
        keys = [
            f"{text_digest(text for each in shown for text in each[1:])}\n{source}"
            if shown
            else source
            for source, shown in zip(sources, self._shown(sources, values), strict=True)
        ]
        return {name: value for name, value in values.items() if name not in self.tunable()}, keys

    def _request(
        self, batch: Sequence[str], shown: list[Example], values: Values, key: str
    ) -> dict[str, Any]:
        """The prompt is filled in first, since it may hold placeholders of its own."""
        terms = self._terms(batch[0])
        of_batch = {"source": batch[0], "sources": list(batch), "key": key}
        filled = {**self._settings(), "glossary": terms, **values, **of_batch}
        try:
            filled["prompt"] = fill(self._prompt(values), filled)
        except KeyError as error:
            raise InputError(
                f"the prompt {self._prompt(values)!r} has the unknown placeholder {error}"
            ) from None
        if terms and "glossary" not in self._used(values):
            filled["prompt"] += f"\n\n{terms}"
        return self._template(values).filled(filled, shown)

    def request_to_paste(self, source: str, values: Values) -> dict[str, Any]:
        first = self.each_sample(values)[0]
        request = self._request(
            [source], self._shown([source], first)[0], first, f"${self.key_env}"
        )
        secrets = self.secrets_by_variable().values()
        return dict(map_texts(partial(blanked, secrets=secrets), request))

    def estimate_usage(self, sources: Sequence[str], values: Values) -> Usage:
        shown = self._shown(sources, values)
        usages = []
        for places in self._places_by_request(sources):
            texts = [sources[place] for place in places]
            body = self._request(texts, shown[places[0]], values, "")["body"]
            usages.append(estimated_usage(body, texts, texts))
        return total_usage(usages)

    def billing(self, values: Values) -> Billing:
        """The model is the one in the request. A service without models goes by its preset's name."""
        request = self._template(values)
        settings = {**self._settings(), **values}
        model = settings.get("model")
        if isinstance(request.body, dict) and isinstance(request.body.get("model"), str):
            model = fill_tree(request.body["model"], settings)
        if not model:
            model = self.name if self.preset == "none" else self.preset

        if self._preset.counts_characters:
            return Billing(str(model), "characters")
        return Billing(str(model), "tokens" if request.is_chat else None)

    def most_requests(self, sources: Sequence[str]) -> int:
        for_a_segment = _MOST_REQUESTS_FOR_A_BATCHED_SEGMENT if self._batch > 1 else 1
        return len(sources) * for_a_segment * (1 + self.retries)

    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        """Return the first sample alone."""
        reply = self.reply_to(Batch(list(sources), self.each_sample(values)[0]))
        if reply.failure:
            raise reply.failure
        return [text or "" for text in reply.outputs]

    def reply_to(self, batch: Batch) -> Reply[str]:
        sources = batch.sources
        values = batch.values
        key = self._key()
        if (
            self.key_env is not None and not key
        ):  # `check` saw it, but in the process that started the run
            raise InputError(
                f"the environment variable {self.key_env}, which key_env names, is not set in the worker on"
                f" {socket.gethostname()}; set it where the workers are started"
            )
        shown = self._shown(sources, values)

        def request_for(places: list[int]) -> dict[str, Any]:
            return self._request(
                [sources[place] for place in places], shown[places[0]], values, key
            )

        fields = {**(self.body if isinstance(self.body, dict) else {}), **values}
        exchange = Exchange(
            Client(
                self.timeout,
                self.retries,
                self.back_off,
                key,
                self.ca_file,
                self.concurrency,
                batch.max_requests,
            ),
            sources,
            request_for,
            self.answer or self._preset.answer,
            self._preset.finish_reason,
            is_batched=self._template(values).is_batched,
            is_html=any(str(fields.get(name)).lower() == "html" for name in _FORMAT_FIELDS),
            hides_key=len(key) >= _SHORTEST_REAL_KEY,
        )
        return exchange.run(self._places_by_request(sources), self.concurrency)

    def _places_by_request(self, sources: Sequence[str]) -> list[list[int]]:
        return batches_of(sources, self._batch, self._preset.batch_bytes)


def _fields(template: Any) -> Iterator[tuple[str, str]]:
    """Every named text, at any depth."""
    for name, value in template.items() if isinstance(template, dict) else enumerate(template):
        if isinstance(value, dict | list):
            yield from _fields(value)
        elif isinstance(value, str):
            yield str(name), value
