"""A request's template and filling it in, with templates for well-known APIs as their own Python clients send them."""

import math
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qs, urlencode, urlsplit

from mttune.params import Values, show
from mttune.support.placeholders import fill_tree, names_in
from mttune.systems.http.examples import Example

_PROMPT = (
    "Translate the user's text into the language {target_lang}. Reply with the translation alone."
)
_USER_TURN = {"role": "user", "content": "{source}"}


@dataclass(frozen=True)
class Request:
    url: str
    query: dict[str, Any]
    headers: dict[str, Any]
    body: Any

    @property
    def names(self) -> set[str]:
        return set(names_in(list(vars(self).values())))

    @property
    def has_item_for_each_source(self) -> bool:
        return (
            isinstance(self.body, list) and len(self.body) == 1 and "source" in names_in(self.body)
        )

    @property
    def is_batched(self) -> bool:
        return self.has_item_for_each_source or "sources" in names_in(self.body)

    @property
    def is_chat(self) -> bool:
        return (
            isinstance(self.body, dict)
            and isinstance(self.body.get("messages"), list)
            and not self.is_batched
        )

    def filled(self, values: Values, examples: list[Example]) -> dict[str, Any]:
        """The examples are earlier turns of the chat. The most similar comes last, next to the segment."""
        url, body = fill_tree(self.url, values), fill_tree(self.body, values)
        if self.has_item_for_each_source:
            body = [
                fill_tree(self.body[0], {**values, "source": source})
                for source in values["sources"]
            ]
        for each in reversed(examples):
            asked = fill_tree(
                self.body["messages"][-1]["content"],
                {**values, "source": each.source, "glossary": ""},
            )
            turns = [
                {"role": "user", "content": asked},
                {"role": "assistant", "content": each.post_edit},
            ]
            body["messages"][-1:-1] = turns
        given = parse_qs(urlsplit(url).query)
        others = {
            name: show(value)
            for name, value in fill_tree(self.query, values).items()
            if name not in given
        }
        if query := urlencode(others):
            url += ("&" if "?" in url else "?") + query
        headers = {name: str(text) for name, text in fill_tree(self.headers, values).items()}
        return {"url": url, "headers": headers, "body": body}


@dataclass(frozen=True)
class Preset:
    body: Any = field(default_factory=dict)
    answer: str = ""
    batch_size: int = 16  # where the request takes several
    batch_bytes: float = (
        math.inf
    )  # of text; a character is at least one, so this also keeps a limit on those
    prompt: str = ""  # the value of {prompt} unless the config has a parameter of that name
    headers: dict[str, str] = field(default_factory=dict)
    query: dict[str, str] = field(default_factory=dict)
    key_headers: dict[str, str] = field(default_factory=dict)
    key_fields: dict[str, str] = field(default_factory=dict)
    finish_reason: str = ""  # where the reply says why it ended, if not where OpenAI's does
    passes_parameters: bool = True  # other parameters become fields of the request
    detects_without: str = (
        ""  # the field that is left out for the service to detect the source language
    )
    counts_characters: bool = False  # it charges by those of the source, and not by tokens


PRESETS = {
    "none": Preset(batch_size=1, passes_parameters=False),
    "openai": Preset(
        body={
            "model": "{model}",
            "messages": [{"role": "system", "content": "{prompt}"}, _USER_TURN],
        },
        answer="choices.0.message.content",
        prompt=_PROMPT,
        key_headers={"Authorization": "Bearer {key}"},
    ),
    "anthropic": Preset(
        body={
            "model": "{model}",
            "max_tokens": 4096,
            "system": "{prompt}",
            "messages": [_USER_TURN],
        },
        answer="content",
        prompt=_PROMPT,
        headers={"anthropic-version": "2023-06-01"},
        key_headers={"x-api-key": "{key}"},
        finish_reason="stop_reason",
    ),
    "libretranslate": Preset(
        body={
            "q": "{sources}",
            "source": "{source_lang}",
            "target": "{target_lang}",
            "format": "text",
        },
        answer="translatedText",
        counts_characters=True,
        key_fields={"api_key": "{key}"},
    ),
    "deepl": Preset(
        body={"text": "{sources}", "source_lang": "{source_lang}", "target_lang": "{target_lang}"},
        answer="translations.*.text",
        counts_characters=True,
        batch_bytes=120_000,  # the whole request may have 128 KiB
        key_headers={"Authorization": "DeepL-Auth-Key {key}"},
        detects_without="source_lang",
    ),
    "google": Preset(
        body={
            "q": "{sources}",
            "source": "{source_lang}",
            "target": "{target_lang}",
            "format": "text",
        },
        answer="data.translations.*.translatedText",
        counts_characters=True,
        key_headers={"x-goog-api-key": "{key}"},
        detects_without="source",
    ),
    "azure": Preset(
        body=[{"text": "{source}"}],
        answer="*.translations.0.text",
        counts_characters=True,
        batch_bytes=50_000,
        query={"api-version": "3.0", "from": "{source_lang}", "to": "{target_lang}"},
        key_headers={"Ocp-Apim-Subscription-Key": "{key}"},
        detects_without="from",
    ),
}
