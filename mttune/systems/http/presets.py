"""Presets for the `http` system: the request and reply formats of well-known APIs.

Each request has the form that the service's own Python client sends. Names in braces are
placeholders: `{source}` is one segment, `{sources}` a list of them, and `{key}` the API key.
"""

import math
from dataclasses import dataclass, field
from typing import Any

_DEFAULT_PROMPT = (
    "Translate the user's text into the language {target_lang}. Reply with the translation alone."
)
_USER_TURN = {"role": "user", "content": "{source}"}


@dataclass(frozen=True)
class Preset:
    """How to talk to one API. The user's `body`, `headers` and `answer` are laid over it."""

    # The template of the JSON body.
    body: Any = field(default_factory=dict)
    # Where the translation is in a reply: keys and indices joined by dots, with * for every item.
    answer_path: str = ""
    # Segments in a request, if the body takes several.
    batch_size: int = 16
    # Bytes of text in a request. A character is at least one byte, so it also limits characters.
    max_batch_bytes: float = math.inf
    # The value of {prompt}, unless the config has a parameter of that name.
    prompt: str = ""
    headers: dict[str, str] = field(default_factory=dict)
    # Parameters in the URL's query string.
    query: dict[str, str] = field(default_factory=dict)
    # Headers and body fields that are added only if there is an API key.
    key_headers: dict[str, str] = field(default_factory=dict)
    key_fields: dict[str, str] = field(default_factory=dict)
    # Where a reply says why it ended, if that differs from OpenAI's format.
    finish_reason_path: str = ""
    # Whether a parameter that has no placeholder is sent as a field of the request.
    passes_parameters: bool = True
    # The field to leave out so that the service detects the source language.
    source_lang_field: str = ""
    # Whether the service charges by source characters rather than by tokens.
    counts_characters: bool = False


PRESETS = {
    "none": Preset(batch_size=1, passes_parameters=False),
    "openai": Preset(
        body={
            "model": "{model}",
            "messages": [{"role": "system", "content": "{prompt}"}, _USER_TURN],
        },
        answer_path="choices.0.message.content",
        prompt=_DEFAULT_PROMPT,
        key_headers={"Authorization": "Bearer {key}"},
    ),
    "anthropic": Preset(
        body={
            "model": "{model}",
            "max_tokens": 4096,
            "system": "{prompt}",
            "messages": [_USER_TURN],
        },
        answer_path="content",
        prompt=_DEFAULT_PROMPT,
        headers={"anthropic-version": "2023-06-01"},
        key_headers={"x-api-key": "{key}"},
        finish_reason_path="stop_reason",
    ),
    "libretranslate": Preset(
        body={
            "q": "{sources}",
            "source": "{source_lang}",
            "target": "{target_lang}",
            "format": "text",
        },
        answer_path="translatedText",
        counts_characters=True,
        key_fields={"api_key": "{key}"},
    ),
    "deepl": Preset(
        body={"text": "{sources}", "source_lang": "{source_lang}", "target_lang": "{target_lang}"},
        answer_path="translations.*.text",
        counts_characters=True,
        max_batch_bytes=120_000,  # the whole request may have 128 KiB
        key_headers={"Authorization": "DeepL-Auth-Key {key}"},
        source_lang_field="source_lang",
    ),
    "google": Preset(
        body={
            "q": "{sources}",
            "source": "{source_lang}",
            "target": "{target_lang}",
            "format": "text",
        },
        answer_path="data.translations.*.translatedText",
        counts_characters=True,
        key_headers={"x-goog-api-key": "{key}"},
        source_lang_field="source",
    ),
    "azure": Preset(
        body=[{"text": "{source}"}],
        answer_path="*.translations.0.text",
        counts_characters=True,
        max_batch_bytes=50_000,
        query={"api-version": "3.0", "from": "{source_lang}", "to": "{target_lang}"},
        key_headers={"Ocp-Apim-Subscription-Key": "{key}"},
        source_lang_field="from",
    ),
}
