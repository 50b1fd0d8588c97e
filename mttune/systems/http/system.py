"""The `http` system: its settings, their validation, and building the request for some segments.

A request is made from a template: a preset for a known API, with the user's `body` and `headers`
laid over it. Its placeholders, such as `{model}`, are filled in from the settings and from
`values`, the trial's parameters. An LLM's request may also show few-shot examples and glossary
terms. `Exchange` sends the requests.

A "setting" is a field of the class, and is fixed for a tuning run. A "parameter" can be tuned, and
a "trial" is one set of their values. A "sample" is one of several translations of the same segment,
from which the caller keeps the consensus. An example "leaks" if it gives away the reference of the
segment to translate.
"""

import os
import re
import socket
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from mttune.corpus.formats.column_names import language_of
from mttune.corpus.glossary import Term
from mttune.corpus.read_options import ReadOptions
from mttune.corpus.testset import Corpus
from mttune.errors import InputError
from mttune.params import Param, Values, param
from mttune.support.credentials import map_strings, mask_secrets
from mttune.support.files import text_digest
from mttune.support.messages import notice
from mttune.support.placeholders import (
    check_placeholders,
    fill_placeholders,
    fill_tree,
    placeholder_names,
)
from mttune.systems.base import Batch, Reply, System
from mttune.systems.http.client import Client
from mttune.systems.http.examples import MAX_SHOTS, FewShotExample, load_examples, match_own_sets
from mttune.systems.http.exchange import Exchange, estimate_request_usage, group_into_requests
from mttune.systems.http.glossary import glossary_instruction, load_terms, terms_in
from mttune.systems.http.presets import PRESETS, Preset
from mttune.systems.http.request import RequestTemplate
from mttune.systems.usage import Billing, Usage, total_usage

# Settings that fill the placeholder of the same name, unless a parameter has that name.
_PLACEHOLDER_SETTINGS = ("model", "source_lang", "target_lang")
# The request fields that can declare the text to be HTML: Google's and LibreTranslate's, Azure's,
# and DeepL's.
_FORMAT_FIELDS = ("format", "textType", "tag_handling")
# The name of a header, field or query parameter that holds a secret.
_SECRET_NAME = re.compile(
    r"authorization|secret|password|(^|[-_]|api|auth|access)(key|token)$", re.IGNORECASE
)
# Characters. A shorter key may be a local server's dummy and an ordinary word, so it is left in
# translations.
_MIN_REAL_KEY_LENGTH = 12

# The parameters that exist only with the setting `examples`.
_FEW_SHOT_PARAMETERS = {
    "shots": Param(3, "examples in each request", int, low=0, high=MAX_SHOTS, search=(0, 8)),
    "min_similarity": Param(
        0.0, "least similarity of an example", float, low=0, high=1, search=(0, 0.6)
    ),
}
# The parameter that asks for several translations of each segment, and its valid values.
_SAMPLES = "samples"
_SAMPLE_COUNT = Param(1, "", int, low=1, high=64)

# The worst case for each segment of a batched request, before retries. Halving a batch down to
# single segments takes under two requests for each, and each may then be requested again alone.
_MAX_REQUESTS_PER_BATCHED_SEGMENT = 3
_ROUNDS_PER_CHUNK = 4  # rounds of concurrent requests before their translations are cached


@dataclass(frozen=True)
class Http(System):
    """A system that posts JSON to `url`, and takes the translation from a path in the reply."""

    name = "http"
    accepts_any_parameter = True
    baseline_uses_defaults = False
    max_concurrent_calls = 8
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
        5, "retries of a failed request", low=0, high=50, structural=True, signed=False
    )
    back_off: float = param(
        0.5, "seconds before the first retry", low=0, structural=True, signed=False
    )

    # The config's options for reading the files of examples and terms.
    reading: ReadOptions = field(default_factory=ReadOptions, kw_only=True)
    # For each source, the examples that do not leak its reference, the most similar first.
    # None allows every example.
    _allowed_examples: dict[str, list[FewShotExample]] | None = field(
        default=None, repr=False, compare=False
    )

    def with_config(self, reading: ReadOptions, named_parameters: Collection[str]) -> Self:
        """Return a copy that reads its examples and glossary with the config's options."""
        return replace(self, reading=reading)

    def tunable(self) -> dict[str, Param]:
        """Return the few-shot parameters, if there are examples. A config may add any others."""
        return dict(_FEW_SHOT_PARAMETERS) if self.examples else {}

    # Translating

    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        """Return one translation for each source: the first sample only. Raise any failure."""
        first_sample = self.values_per_sample(values)[0]
        reply = self.reply_to(Batch(list(sources), first_sample))
        if reply.failure:
            raise reply.failure
        return [text or "" for text in reply.outputs]

    def reply_to(self, batch: Batch) -> Reply[str]:
        """Send the requests for a batch, and return the translations, usage and any failure."""
        sources = batch.sources
        values = batch.values
        api_key = self._api_key()
        # `check` found the key in the process that started the run, but a worker may lack it.
        if self.key_env is not None and not api_key:
            raise InputError(
                f"the environment variable {self.key_env}, which key_env names, is not set in the "
                f"worker on {socket.gethostname()}; set it where the workers are started"
            )
        examples = self._examples_for(sources, values)

        def build_request(indices: list[int]) -> dict[str, Any]:
            """Return the request for the sources at these indices."""
            request_sources = [sources[index] for index in indices]
            return self._build_request(request_sources, examples[indices[0]], values, api_key)

        client = Client(
            timeout=self.timeout,
            retries=self.retries,
            back_off=self.back_off,
            api_key=api_key,
            ca_file=self.ca_file,
            concurrency=self.concurrency,
            max_requests=batch.max_requests,
        )
        exchange = Exchange(
            client=client,
            sources=sources,
            build_request=build_request,
            answer_path=self._answer_path,
            finish_reason_path=self._preset.finish_reason_path,
            is_html=self._asks_for_html(values),
            is_batched=self._template(values).is_batched,
            redacts_key=len(api_key) >= _MIN_REAL_KEY_LENGTH,
        )
        return exchange.run(self._group_into_requests(sources), self.concurrency)

    def values_per_sample(self, values: Values) -> list[Values]:
        """Return the values for each of the translations that the parameter `samples` asks for.

        The first sample's values have no `samples`, so they are those of a plain request. In the
        others, `samples` is the sample's number, which keeps them apart in the cache.
        """
        if _SAMPLES not in values:
            return [values]
        # A `{samples}` placeholder in the user's request makes it an ordinary parameter.
        if _SAMPLES in placeholder_names([self.url, self.body, self.headers, self._prompt(values)]):
            return [values]
        count = _SAMPLE_COUNT.check(_SAMPLES, values[_SAMPLES])
        first_sample = {name: value for name, value in values.items() if name != _SAMPLES}
        samples: list[Values] = [first_sample]
        for number in range(1, count):
            sample = first_sample | {_SAMPLES: number}
            if isinstance(sample.get("seed"), int):  # with one seed, all samples would be alike
                sample["seed"] += number
            samples.append(sample)
        return samples

    # Building requests

    @property
    def _preset(self) -> Preset:
        return PRESETS[self.preset]

    @property
    def _answer_path(self) -> str:
        """The dotted path to the translation in a reply: the user's, or else the preset's."""
        return self.answer or self._preset.answer_path

    @property
    def _segments_per_request(self) -> int:
        """The batch size, or 1 if the request's body takes only a single segment."""
        if not self._template({}).is_batched:
            return 1
        return self.batch_size or self._preset.batch_size

    def _group_into_requests(self, sources: Sequence[str]) -> list[list[int]]:
        """Return the indices of the sources to send in each request. Blank ones are not sent."""
        return group_into_requests(
            sources, self._segments_per_request, self._preset.max_batch_bytes
        )

    def _api_key(self) -> str:
        """Return the key in the environment variable that `key_env` names, or ""."""
        return os.environ.get(self.key_env or "", "").strip()

    def _prompt(self, values: Values) -> str:
        """Return the parameter `prompt`, or else the preset's, with its placeholders unfilled."""
        return str(values.get("prompt", self._preset.prompt))

    def _placeholder_settings(self) -> dict[str, Any]:
        """Return `model`, `source_lang` and `target_lang` by name, leaving out any that is None."""
        settings = {name: getattr(self, name) for name in _PLACEHOLDER_SETTINGS}
        return {name: value for name, value in settings.items() if value is not None}

    def _asks_for_html(self, values: Values) -> bool:
        """Return whether the user's body or parameters tell the service that the text is HTML."""
        body_fields = self.body if isinstance(self.body, dict) else {}
        fields = {**body_fields, **values}
        return any(str(fields.get(name)).lower() == "html" for name in _FORMAT_FIELDS)

    def _template(self, values: Values) -> RequestTemplate:
        """Return the request's template: the preset's, with the user's settings laid over it.

        With a preset, each parameter that has no other use becomes a field of the request, unless
        its value is "".
        """
        preset = self._preset
        has_key = self.key_env is not None
        key_headers = preset.key_headers if has_key else {}
        key_fields = preset.key_fields if has_key else {}
        headers = preset.headers | key_headers | (self.headers or {})
        query = dict(preset.query)
        body = self.body or preset.body
        if isinstance(body, dict) and isinstance(preset.body, dict):
            body = preset.body | key_fields | body
        template = RequestTemplate(url=self.url, query=query, headers=headers, body=body)

        # The rest edits the template in place. If the body is a list, options go in the URL.
        fields = body if isinstance(body, dict) else query
        detects_language = self.source_lang == "auto" and "source_lang" not in values
        if detects_language and fields.get(preset.source_lang_field) == "{source_lang}":
            del fields[preset.source_lang_field]
        if preset.passes_parameters:
            prompt_placeholders = placeholder_names(self._prompt(values))
            used = {*template.placeholders, *prompt_placeholders, *self.tunable(), _SAMPLES}
            for name, value in values.items():
                if name not in used and value != "":
                    fields[name] = "{" + name + "}"
        return template

    def _placeholders(self, values: Values) -> set[str]:
        """Return the names of the placeholders in the request, and in its prompt if it has one."""
        names = self._template(values).placeholders
        if "prompt" in names:
            names.update(placeholder_names(self._prompt(values)))
        return names

    def _build_request(
        self, sources: Sequence[str], examples: list[FewShotExample], values: Values, api_key: str
    ) -> dict[str, Any]:
        """Return the "url", "headers" and "body" of one request, which carries all of `sources`.

        `examples` and the glossary's terms are those of the first source, since only a request for
        a single segment can have either.
        """
        glossary_text = self._glossary_text(sources[0])
        replacements = {
            **self._placeholder_settings(),
            "glossary": glossary_text,
            **values,
            "source": sources[0],
            "sources": list(sources),
            "key": api_key,
        }
        # The prompt is filled in first, since it may hold placeholders of its own.
        prompt = self._prompt(values)
        try:
            replacements["prompt"] = fill_placeholders(prompt, replacements)
        except KeyError as error:
            raise InputError(f"the prompt {prompt!r} has the unknown placeholder {error}") from None
        if glossary_text and "glossary" not in self._placeholders(values):
            replacements["prompt"] += f"\n\n{glossary_text}"
        return self._template(values).fill(replacements, examples)

    def request_preview(self, source: str, values: Values) -> dict[str, Any]:
        """Return the request for one source to show to the user, without its secrets.

        The API key appears as `$VARIABLE`, and any other secret as `***`.
        """
        first_sample = self.values_per_sample(values)[0]
        [examples] = self._examples_for([source], first_sample)
        request = self._build_request([source], examples, first_sample, api_key=f"${self.key_env}")
        hide_secrets = partial(mask_secrets, secrets=self.secrets_by_variable().values())
        return dict(map_strings(hide_secrets, request))

    # Few-shot examples and glossary terms

    def without_leaking_examples(self, tuning: Corpus | None, test: Corpus | None) -> Self:
        """Return a copy for translating the tuning and test sets, whose examples leak neither.

        A segment is not shown its own post-edit, one from its document, or one from the test set.
        """
        if not self.examples:
            return self
        selector = load_examples(self.examples, self.reading)
        allowed: dict[str, list[FewShotExample]] = {}
        for corpus in (test, tuning):
            if corpus:
                allowed |= selector.nearest_without_leaks(corpus, test, MAX_SHOTS)
        if not any(allowed.values()):
            notice(
                f"{self.examples} has no example to show: "
                "all are from the test set or a segment's own document"
            )
        return replace(self, _allowed_examples=allowed)

    def with_examples_for(
        self, sources: Sequence[str], own_sets: Callable[[], tuple[Corpus | None, Corpus | None]]
    ) -> Self:
        """Return a copy for translating `sources`, whose examples do not leak their references.

        If the sources are the config's own tuning or test text, which `own_sets` loads, they get
        the same examples as during tuning. Any other source may be shown every example.
        """
        if not self.examples:
            return self
        tuning, test = own_sets()
        # Each source's spelling in those sets. It is empty if the sources are mostly other text.
        spelling_in_sets = match_own_sets(sources, [corpus for corpus in (tuning, test) if corpus])
        if not spelling_in_sets:
            return self
        allowed_in_tuning = self.without_leaking_examples(tuning, test)._allowed_examples or {}

        allowed: dict[str, list[FewShotExample]] = {}
        new_sources = [source for source in sources if source not in spelling_in_sets]
        if new_sources:
            nearest = load_examples(self.examples, self.reading).nearest(new_sources, MAX_SHOTS)
            allowed.update(zip(new_sources, nearest, strict=True))
        for source, spelling in spelling_in_sets.items():
            allowed[source] = allowed_in_tuning[spelling]
        return replace(self, _allowed_examples=allowed)

    def _examples_for(self, sources: Sequence[str], values: Values) -> list[list[FewShotExample]]:
        """Return the examples to show with each source: up to `shots`, the most similar first."""
        if not self.examples:
            return [[] for _ in sources]
        defaults = {name: declared.default for name, declared in _FEW_SHOT_PARAMETERS.items()}
        shots = values.get("shots", defaults["shots"])
        min_similarity = values.get("min_similarity", defaults["min_similarity"])
        if self._allowed_examples is None:
            ranked_lists = load_examples(self.examples, self.reading).nearest(sources, MAX_SHOTS)
        else:
            ranked_lists = [self._allowed_examples.get(source, []) for source in sources]
        return [
            [example for example in ranked[:shots] if example.similarity >= min_similarity]
            for ranked in ranked_lists
        ]

    def required_terms(self) -> Sequence[Term]:
        """Return the terms of the `glossary` file, or none without one."""
        if not self.glossary:
            return ()
        reading = replace(
            self.reading,
            lang=self.reading.lang or language_of(self.target_lang or ""),
            source_lang=language_of(self.source_lang),
        )
        return load_terms(self.glossary, reading)

    def _glossary_text(self, source: str) -> str:
        """Return the prompt's instruction for the glossary terms in a source, or "" for none."""
        return glossary_instruction(terms_in(source, self.required_terms()))

    # Validation

    def check(self, values: Values) -> None:
        """Raise `InputError` if the settings and these values do not make a valid request."""
        if not re.fullmatch(r"https?://[^/@\s]+(/[!-~]*)?", self.url):
            raise InputError(
                "url must be a full http:// or https:// address, without a password or spaces"
            )
        template = self._template(values)
        placeholders = self._placeholders(values)
        self._check_required_settings(placeholders, values)
        self._check_parameters(placeholders, values)
        has_one_source_placeholder = ("source" in placeholders) != ("sources" in placeholders)
        if not has_one_source_placeholder or not self._answer_path:
            raise InputError(
                "give a preset, or an answer path and a body with either {source} or {sources}"
            )
        if (self.batch_size or 1) > 1 and not template.is_batched:
            raise InputError("batch_size needs a body that sends {sources}")
        self._check_secrets(template)
        self._check_examples_and_glossary(template, placeholders)
        self._check_preset_rules(template, values)

        # These raise for a bad number of samples, or a bad file of examples or terms.
        self.values_per_sample(values)
        self._examples_for([], values)
        self._glossary_text("")

    def _check_required_settings(self, placeholders: set[str], values: Values) -> None:
        """Raise `InputError` if a placeholder or a parameter needs a setting that is missing.

        `placeholders` are the names in the request and its prompt.
        """
        for name in (*_PLACEHOLDER_SETTINGS, "key", "glossary"):
            setting = "key_env" if name == "key" else name
            if name in placeholders and name not in values and getattr(self, setting) is None:
                raise InputError(f"the request needs the setting {setting}")
        if self.examples:
            return
        for name in _FEW_SHOT_PARAMETERS:
            # With a placeholder of the user's own, it is an ordinary parameter.
            if name in values and name not in self._placeholders({}):
                raise InputError(
                    f"{name} needs the setting examples, which names a file of post-edits"
                )

    def _check_parameters(self, placeholders: set[str], values: Values) -> None:
        """Raise `InputError` if a placeholder has no value, or a parameter would have no effect."""
        built_in = {*self._placeholder_settings(), "source", "sources", "key"}
        if self._preset.prompt:
            built_in.add("prompt")
        if self.glossary:
            built_in.add("glossary")
        # A parameter may take the place of these built-in values.
        built_in -= {"prompt", *_PLACEHOLDER_SETTINGS} & values.keys()

        # Some parameters need no placeholder: mttune's own, and those that leave a field out.
        without_placeholder = {*self.tunable(), _SAMPLES}
        if self._preset.passes_parameters:
            without_placeholder.update(name for name, value in values.items() if value == "")
        used = placeholders | (without_placeholder & values.keys())
        # Each name in `used` must be a parameter or built in, and each parameter must be in `used`.
        check_placeholders(used, values, built_in)

    def _check_secrets(self, template: RequestTemplate) -> None:
        """Raise `InputError` if a secret is written out in the request, or the key is not set.

        A value counts as a secret if its header, field or URL parameter is named like one.
        """
        url_parameters = re.findall(r"[?&]([^=&]+)=([^&]*)", self.url)
        for name, value in [*_named_strings(vars(template)), *url_parameters]:
            if _SECRET_NAME.search(name) and "key" not in placeholder_names(value):
                raise InputError(
                    f"{name} would be saved with the run: write {{key}} there, and set key_env"
                )
        # The key must be printable ASCII without spaces.
        if self.key_env is not None and not re.fullmatch(r"[!-~]+", self._api_key()):
            # The message does not quote key_env, which may hold the key itself by mistake.
            raise InputError("key_env must name an environment variable that is set to the key")

    def _check_examples_and_glossary(
        self, template: RequestTemplate, placeholders: set[str]
    ) -> None:
        """Raise `InputError` if there are examples or terms, but nowhere to put them."""
        if self.examples and not template.is_chat:
            raise InputError(
                "examples need a chat request: "
                "the openai or anthropic preset, or a body with messages"
            )
        has_prompt = "prompt" in placeholders or "glossary" in placeholders
        if self.glossary and (template.is_batched or not has_prompt):
            raise InputError(
                "glossary needs a prompt to go into; "
                "for DeepL, upload it and put its glossary_id in [params]"
            )

    def _check_preset_rules(self, template: RequestTemplate, values: Values) -> None:
        """Refuse a request that DeepL would reject, and warn of a field that OpenAI may reject."""
        if self.preset == "deepl" and values.get("glossary_id") and self.source_lang == "auto":
            raise InputError("DeepL takes a glossary_id only with a source_lang")
        if self.preset == "openai" and "max_tokens" in template.body:
            notice(
                "OpenAI has deprecated max_tokens, and its reasoning models refuse it; "
                "use max_completion_tokens"
            )

    # Caching

    @property
    def chunk_size(self) -> int:
        """How many segments to decode before caching them: few, since replies may cost money."""
        return _ROUNDS_PER_CHUNK * self.concurrency * self._segments_per_request

    def file_names(self, values: Values) -> list[str]:
        """Return no further files to hash, since the fingerprint covers all that it reads.

        The fingerprint is the hash of the settings, with the contents of the examples and the
        glossary.
        """
        return []

    def cache_keys(self, sources: Sequence[str], values: Values) -> tuple[Values, list[str]]:
        """Return the values, and the key for each source, under which translations are cached.

        A key includes a hash of the examples that are shown, in place of the few-shot parameters.
        So two trials that send the same request for a segment share its translation.
        """
        keys = []
        for source, examples in zip(sources, self._examples_for(sources, values), strict=True):
            example_texts = []
            for example in examples:
                example_texts += [example.source, example.post_edit]
            keys.append(f"{text_digest(example_texts)}\n{source}" if examples else source)
        few_shot_parameters = self.tunable()
        other_values = {name: values[name] for name in values if name not in few_shot_parameters}
        return other_values, keys

    # Usage and cost

    def estimate_usage(self, sources: Sequence[str], values: Values) -> Usage:
        """Estimate the usage of one sample, taking each translation to be as long as its source."""
        examples = self._examples_for(sources, values)
        usages = []
        for indices in self._group_into_requests(sources):
            texts = [sources[index] for index in indices]
            request = self._build_request(texts, examples[indices[0]], values, api_key="")
            usages.append(estimate_request_usage(request["body"], texts, translations=texts))
        return total_usage(usages)

    def billing(self, values: Values) -> Billing:
        """Return the name to look up in [prices], and the unit that the service charges for.

        The name is that of the model in the request, or the preset's for a service without models.
        """
        template = self._template(values)
        replacements = {**self._placeholder_settings(), **values}
        model = replacements.get("model")
        if isinstance(template.body, dict) and isinstance(template.body.get("model"), str):
            model = fill_tree(template.body["model"], replacements)
        if not model:
            model = self.name if self.preset == "none" else self.preset

        if self._preset.counts_characters:
            return Billing(str(model), "characters")
        return Billing(str(model), "tokens" if template.is_chat else None)

    def worst_case_requests(self, sources: Sequence[str]) -> int:
        """Return an upper bound on the requests that `reply_to` sends, retries included."""
        is_batched = self._segments_per_request > 1
        requests_per_segment = _MAX_REQUESTS_PER_BATCHED_SEGMENT if is_batched else 1
        return len(sources) * requests_per_segment * (1 + self.retries)


def _named_strings(container: Any) -> Iterator[tuple[str, str]]:
    """Yield (key or index, string) for each string in nested dicts and lists, at any depth."""
    items = container.items() if isinstance(container, dict) else enumerate(container)
    for name, value in items:
        if isinstance(value, dict | list):
            yield from _named_strings(value)
        elif isinstance(value, str):
            yield str(name), value
