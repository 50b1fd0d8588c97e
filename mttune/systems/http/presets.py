"""Request templates for well-known APIs, as their own Python clients send them."""

from dataclasses import dataclass, field
from typing import Any

_PROMPT = "Translate the user's text into the language {target_lang}. Reply with the translation alone."
_USER_TURN = {"role": "user", "content": "{source}"}


@dataclass(frozen=True)
class Preset:
    body: Any = field(default_factory=dict)
    answer: str = ""
    batch_size: int = 1
    prompt: str = ""  # the value of {prompt} unless the config has a parameter of that name
    headers: dict[str, str] = field(default_factory=dict)
    query: dict[str, str] = field(default_factory=dict)
    key_headers: dict[str, str] = field(default_factory=dict)
    key_fields: dict[str, str] = field(default_factory=dict)
    finish_reason: str = ""  # where the reply says why it ended
    passes_parameters: bool = False  # other parameters become fields of the request
    detects_without: str = ""  # the field that is left out for the service to detect the source language


PRESETS = {
    "none": Preset(),
    "openai": Preset(
        body={"model": "{model}", "messages": [{"role": "system", "content": "{prompt}"}, _USER_TURN]},
        answer="choices.0.message.content",
        prompt=_PROMPT,
        key_headers={"Authorization": "Bearer {key}"},
        finish_reason="choices.0.finish_reason",
        passes_parameters=True,
    ),
    "anthropic": Preset(
        body={"model": "{model}", "max_tokens": 4096, "system": "{prompt}", "messages": [_USER_TURN]},
        answer="content",
        prompt=_PROMPT,
        headers={"anthropic-version": "2023-06-01"},
        key_headers={"x-api-key": "{key}"},
        finish_reason="stop_reason",
        passes_parameters=True,
    ),
    "libretranslate": Preset(
        body={"q": "{sources}", "source": "{source_lang}", "target": "{target_lang}", "format": "text"},
        answer="translatedText",
        batch_size=16,
        key_fields={"api_key": "{key}"},
        passes_parameters=True,
    ),
    "deepl": Preset(
        body={"text": "{sources}", "source_lang": "{source_lang}", "target_lang": "{target_lang}"},
        answer="translations.*.text",
        batch_size=16,
        key_headers={"Authorization": "DeepL-Auth-Key {key}"},
        passes_parameters=True,
        detects_without="source_lang",
    ),
    "google": Preset(
        body={"q": "{sources}", "source": "{source_lang}", "target": "{target_lang}", "format": "text"},
        answer="data.translations.*.translatedText",
        batch_size=16,
        key_headers={"x-goog-api-key": "{key}"},
        passes_parameters=True,
        detects_without="source",
    ),
    "azure": Preset(
        body=[{"text": "{source}"}],
        answer="*.translations.0.text",
        batch_size=16,
        query={"api-version": "3.0", "from": "{source_lang}", "to": "{target_lang}"},
        key_headers={"Ocp-Apim-Subscription-Key": "{key}"},
        passes_parameters=True,
        detects_without="from",
    ),
}
