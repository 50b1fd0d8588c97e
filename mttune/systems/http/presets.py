"""Request templates for well-known APIs."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Preset:
    body: dict[str, Any] = field(default_factory=dict)
    answer: str = ""
    batch_size: int = 1
    prompt: str = ""  # the value of {prompt} unless the config has a parameter of that name
    key_headers: dict[str, str] = field(default_factory=dict)
    key_fields: dict[str, str] = field(default_factory=dict)
    finish_reason: str = ""  # where the reply says that it was cut off
    passes_parameters: bool = False  # other parameters become fields of the request


PRESETS = {
    "none": Preset(),
    "openai": Preset(
        body={
            "model": "{model}",
            "messages": [{"role": "system", "content": "{prompt}"}, {"role": "user", "content": "{source}"}],
        },
        answer="choices.0.message.content",
        prompt="Translate the user's text into the language {target_lang}. Reply with the translation alone.",
        key_headers={"Authorization": "Bearer {key}"},
        finish_reason="choices.0.finish_reason",
        passes_parameters=True,
    ),
    "libretranslate": Preset(
        body={"q": "{sources}", "source": "{source_lang}", "target": "{target_lang}", "format": "text"},
        answer="translatedText",
        batch_size=16,
        key_fields={"api_key": "{key}"},
        passes_parameters=True,
    ),
}
