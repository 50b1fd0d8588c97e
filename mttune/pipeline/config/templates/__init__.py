"""Commented configs to start from."""

from pathlib import Path

from mttune.errors import unknown
from mttune.support.files import PathLike
from mttune.support.overwriting import OutputFiles, OutputKind

_DECODERS = ("command", "moses", "marian", "nbest", "phrase", "ctranslate2", "huggingface")
_SERVICES = ("openai", "anthropic", "deepl", "google", "azure", "libretranslate", "http")
KINDS = (*_DECODERS, *_SERVICES, "python")

_CONFIG = OutputKind("a config", is_quick=True)


def init_config(
    kind: str = "command", output: PathLike = "mttune.toml", *, overwrite: bool = False
) -> Path:
    """Write a commented config to start from.

    kind: the kind of system, such as "command", "moses" or "openai".
    output: the file to write.
    overwrite: replace a file that mttune did not write, or that was edited since.
    """
    if kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    folder = Path(__file__).parent
    parts = ["_head", "_lists" if kind == "nbest" else "_data", kind, "_search"]
    text = "\n".join((folder / f"{part}.toml").read_text("utf-8") for part in parts)
    path = Path(output)
    OutputFiles(_CONFIG, [path], overwrite=overwrite).write({path: text.encode()})
    return path
