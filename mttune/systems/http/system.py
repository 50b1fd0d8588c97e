"""Turning segments into requests, and replies into one translation each."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mttune.errors import InputError, SystemFailure
from mttune.params import Values, param
from mttune.support.messages import notice
from mttune.support.placeholders import check_placeholders, fill, fill_tree, names_in
from mttune.systems.base import System
from mttune.systems.http.client import Client
from mttune.systems.http.presets import PRESETS, Preset

_SHORTEST_REAL_KEY = 12
_FROM_SETTINGS = ("model", "source_lang", "target_lang")
_SECRET_NAME = re.compile(r"authorization|secret|password|(^|[-_]|api|auth|access)(key|token)$", re.IGNORECASE)


@dataclass(frozen=True)
class Http(System):
    """Posts JSON to `url`, and takes the translation from a path in the reply."""

    name = "http"
    accepts_any_parameter = True

    url: str = param("", "the full address; there is no default", structural=True)
    preset: str = param("none", "a known API", choices=tuple(PRESETS), structural=True)
    model: str | None = param(None, "{model}", kind=str, structural=True)
    source_lang: str = param("auto", "{source_lang}", structural=True)
    target_lang: str | None = param(None, "{target_lang}", kind=str, structural=True)
    body: dict[str, Any] | None = param(None, "the request, laid over the preset's", kind=dict, structural=True)
    headers: dict[str, str] | None = param(None, "more request headers", kind=dict, structural=True)
    answer: str | None = param(None, "path to the text, such as data.*.text", kind=str, structural=True)
    key_env: str | None = param(None, "the variable that holds {key}", kind=str, structural=True, signed=False)
    batch_size: int | None = param(None, "segments in {sources}", kind=int, low=1, structural=True, signed=False)
    concurrency: int = param(4, "requests under way at once", low=1, high=256, structural=True, signed=False)
    timeout: float = param(60.0, "seconds for one request", low=0.001, structural=True, signed=False)
    retries: int = param(5, "further tries of a request", low=0, high=50, structural=True, signed=False)
    back_off: float = param(0.5, "seconds before the first retry", low=0, structural=True, signed=False)

    @property
    def _preset(self) -> Preset:
        return PRESETS[self.preset]

    @property
    def _batch(self) -> int:
        return (self.batch_size or self._preset.batch_size) if self._is_batched else 1

    @property
    def _is_batched(self) -> bool:
        return "sources" in names_in(self._preset.body | (self.body or {}))

    @property
    def chunk_size(self) -> int:
        """Replies may have been paid for, so they are cached as they come."""
        return 4 * self.concurrency * self._batch

    def _request(self, values: Values) -> dict[str, Any]:
        """The template, with prompts put in first, since they may hold placeholders of their own."""
        preset, has_key = self._preset, self.key_env is not None
        headers = (preset.key_headers if has_key else {}) | (self.headers or {})
        body = preset.body | (preset.key_fields if has_key else {}) | (self.body or {})
        request = {"url": self.url, "headers": headers, "body": body}
        if preset.passes_parameters:
            used = {*names_in(request), *names_in(self._prompt(values))}
            body.update({name: f"{{{name}}}" for name in values if name not in used})
        return request

    def _prompt(self, values: Values) -> str:
        return str(values.get("prompt", self._preset.prompt))

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _FROM_SETTINGS if getattr(self, name) is not None}

    def check(self, values: Values) -> None:
        if not re.fullmatch(r"https?://[^/@\s]+(/[!-~]*)?", self.url):
            raise InputError("url must be a full http:// or https:// address, without a password or spaces")
        request = self._request(values)
        used = {*names_in(request), *(names_in(self._prompt(values)) if "prompt" in names_in(request) else ())}
        for name in (*_FROM_SETTINGS, "key"):
            setting = "key_env" if name == "key" else name
            if name in used and name not in values and getattr(self, setting) is None:
                raise InputError(f"the request needs the setting {setting}")
        given = {*self._settings(), "source", "sources", "key", *(["prompt"] if self._preset.prompt else [])}
        check_placeholders(used, values, given - ({"prompt", *_FROM_SETTINGS} & values.keys()))
        if ("source" in used) == ("sources" in used) or not (self.answer or self._preset.answer):
            raise InputError("give a preset, or an answer path and a body with either {source} or {sources}")
        if (self.batch_size or 1) > 1 and not self._is_batched:
            raise InputError("batch_size needs a body that sends {sources}")
        self._check_key(request)

    def _check_key(self, request: dict[str, Any]) -> None:
        for name, value in [*_fields(request), *re.findall(r"[?&]([^=&]+)=([^&]*)", self.url)]:
            if _SECRET_NAME.search(name) and "key" not in names_in(value):
                raise InputError(f"{name} would be saved with the run: write {{key}} there, and set key_env")
        if self.key_env is not None and not re.fullmatch(r"[!-~]+", self._key()):
            # The value is not repeated: it may be the key itself, put there by mistake.
            raise InputError("key_env must name an environment variable that is set to the key")

    def _key(self) -> str:
        return os.environ.get(self.key_env or "", "").strip()

    def translate(self, sources: Sequence[str], values: Values) -> list[str]:
        wanted = [source for source in sources if source.strip()]  # services refuse empty text, or invent some
        batches = [wanted[first : first + self._batch] for first in range(0, len(wanted), self._batch)]
        client = Client(self.timeout, self.retries, self.back_off, self._key())
        pool = ThreadPoolExecutor(self.concurrency)
        try:
            replies = iter(
                [text for texts in pool.map(lambda b: self._send(client, b, values), batches) for text in texts]
            )
        finally:
            client.close()
            pool.shutdown(wait=False, cancel_futures=True)
        return [next(replies) if source.strip() else "" for source in sources]

    def _send(self, client: Client, batch: list[str], values: Values) -> list[str]:
        filled = {**self._settings(), **values, "source": batch[0], "sources": batch, "key": self._key()}
        try:
            filled["prompt"] = fill(self._prompt(values), filled)
        except KeyError as error:
            raise InputError(f"the prompt {self._prompt(values)!r} has the unknown placeholder {error}") from None
        request = fill_tree(self._request(values), filled)
        reply = client.post(
            request["url"], {key: str(text) for key, text in request["headers"].items()}, request["body"]
        )
        path = self.answer or self._preset.answer
        try:
            found = _follow(reply, path.split("."))
        except (LookupError, TypeError, ValueError):
            raise SystemFailure(f"the reply has no {path}: {client.scrub(json.dumps(reply))[:300]}") from None
        texts = found if isinstance(found, list) else [found]
        if len(texts) != len(batch) and len(batch) > 1:  # which is whose cannot be known, so each is asked alone
            return [text for source in batch for text in self._send(client, [source], values)]
        if (len(texts) > 1 and not self._is_batched) or not all(
            text is None or isinstance(text, str) for text in texts
        ):
            raise SystemFailure(f"{path} is not one text: {client.scrub(json.dumps(found))[:300]}")
        self._note_damage(reply, texts)
        # A local server's dummy key may be an ordinary word.
        scrub = client.scrub if len(self._key()) >= _SHORTEST_REAL_KEY else str
        lines = [" ".join(scrub(text or "").split()) for text in texts]
        return lines if len(batch) > 1 else [" ".join(lines)]

    def _note_damage(self, reply: Any, texts: list[str | None]) -> None:
        if not texts or not all(texts):
            notice("the service gave empty replies; they are scored as empty translations")
        with suppress(LookupError, TypeError, ValueError):
            if _follow(reply, self._preset.finish_reason.split(".")) == "length":
                notice("the service cut replies off at its token limit; they are scored as they are")


def _fields(template: Any) -> Iterator[tuple[str, str]]:
    """Every named text, at any depth."""
    for name, value in template.items() if isinstance(template, dict) else enumerate(template):
        if isinstance(value, dict | list):
            yield from _fields(value)
        elif isinstance(value, str):
            yield str(name), value


def _follow(value: Any, path: list[str]) -> Any:
    """Keys and indexes lead into a reply; * takes every item of a list."""
    if not path:
        return value
    if path[0] == "*" and isinstance(value, list):
        return [_follow(item, path[1:]) for item in value]
    return _follow(value[int(path[0]) if isinstance(value, list) else path[0]], path[1:])
