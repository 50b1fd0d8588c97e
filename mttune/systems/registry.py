"""The registry that maps a config's `kind` to a system class, which is imported on first use."""

from mttune.support.plugins import Registry
from mttune.systems.base import System

SYSTEMS: Registry[System] = Registry(
    "system kind",
    "mttune.systems",
    System,
    {
        "command": "mttune.systems.command:Command",
        "phrase": "mttune.systems.phrase.system:PhraseSystem",
        "ctranslate2": "mttune.systems.ctranslate:CTranslate2",
        "huggingface": "mttune.systems.huggingface:HuggingFace",
        "http": "mttune.systems.http.system:Http",
        "python": "mttune.systems.function:Function",
    },
)
