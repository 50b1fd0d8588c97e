"""The commented configs that `mttune init` writes.

Each is put together from the TOML files in this folder: one for the kind of system, and the shared
parts, whose names begin with an underscore.
"""

from pathlib import Path

from mttune.errors import unknown_name_error
from mttune.support.files import PathLike
from mttune.support.overwriting import OutputFiles, OutputKind

_DECODERS = ("command", "moses", "marian", "nbest", "phrase", "ctranslate2", "huggingface")
_SERVICES = ("openai", "anthropic", "deepl", "google", "azure", "libretranslate", "http")
KINDS = (*_DECODERS, *_SERVICES, "python")

# With `is_quick`, an existing file is refused only once the new text is known to differ.
_CONFIG_OUTPUT = OutputKind("a config", is_quick=True)


def init_config(
    kind: str = "command", output: PathLike = "mttune.toml", *, overwrite: bool = False
) -> Path:
    """Write a commented config to start from, and return its path.

    kind: the kind of system, such as "command", "moses" or "openai".
    output: the file to write.
    overwrite: replace a file that mttune did not write, or that was edited since.
    """
    if kind not in KINDS:
        raise unknown_name_error("kind", kind, KINDS)
    folder = Path(__file__).parent
    data_part = "_lists" if kind == "nbest" else "_data"
    parts = ["_head", data_part, kind, "_search"]
    text = "\n".join((folder / f"{part}.toml").read_text("utf-8") for part in parts)
    path = Path(output)
    OutputFiles(_CONFIG_OUTPUT, [path], overwrite=overwrite).write({path: text.encode()})
    return path
