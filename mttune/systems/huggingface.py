"""The `huggingface` system: a sequence-to-sequence model with its own tokeniser, decoded by CTranslate2."""

import json
import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from mttune.corpus.languages import best_matches, is_language, language_code
from mttune.corpus.read_options import ReadOptions
from mttune.errors import InputError, MttuneError, unknown
from mttune.language.encoder.files import CONFIG, model_folder, read_json
from mttune.params import Values, param
from mttune.support.files import file_digest, text_digest, write_text
from mttune.support.messages import listed, notice
from mttune.support.scratch import scratch_folder
from mttune.systems.ctranslate import BeamSearch

if TYPE_CHECKING:
    from mttune.systems.training import Trainer

_TYPES = ("t5", "mt5", "marian", "m2m_100", "mbart")  # NLLB is an m2m_100
_PACKAGES = ("ctranslate2", "sentencepiece", "torch", "transformers")
_FILES = ("*config.json", "*token*.json", "*vocab.json", "*.spm", "*.model", "model*.safetensors*")
_LANGUAGE_TOKEN = re.compile(
    r">>(\w+)<<|__([a-z]{2,3})__|([a-z]{3}_[A-Z][a-z]{3}|[a-z]{2}_[A-Z]{2})"
)
_PICKLE_ADVICE = (
    "a .bin file is a pickle, which mttune never loads. If you trust the model, load it once with transformers, write"
    " it and its tokeniser to a folder with save_pretrained, and name that folder"
)


@dataclass(frozen=True)
class HuggingFace(BeamSearch):
    name = "huggingface"
    may_use_wrong_language = True
    can_be_trained = True

    model: str | None = param(
        None, "its name on Hugging Face, or its folder", kind=Path, structural=True, signed=False
    )
    fetch: bool = param(False, "download the model if need be", structural=True, signed=False)
    prefix: str | None = param(None, "text put before each source", kind=str, structural=True)
    source_lang: str | None = param(None, "the language of the source", kind=str, structural=True)
    target_lang: str | None = param(
        None, "that of the output; by default lang", kind=str, structural=True
    )
    converted: str | None = param(
        None, "where conversions are kept", kind=Path, structural=True, signed=False
    )

    beam_size: int = param(1, "hypotheses kept at each step", low=1, search=(1, 6))

    @classmethod
    def create(cls, settings: Values, base: Path | None = None) -> Self:
        system = super().create(settings, base)
        if not system.model:
            raise InputError(
                'model must be a folder, or a name on Hugging Face such as "google-t5/t5-small"'
            )
        if lacking := [package for package in _PACKAGES if find_spec(package) is None]:
            raise InputError(f"it needs {listed(lacking)}: install mttune's 'huggingface' extra")
        folder = model_folder(str(settings["model"]), Path(system.model), system.fetch, _FILES)
        return replace(system, model=str(folder), fetch=False)

    def in_config(self, reading: ReadOptions, named_parameters: Collection[str]) -> Self:
        system = super().in_config(reading, named_parameters)
        return replace(system, target_lang=self.target_lang or reading.lang)

    def trainer(self, sources: Sequence[str], targets: Sequence[str], seed: int) -> "Trainer":
        from mttune.systems.training import Trainer  # it imports PyTorch

        return Trainer.of_text(self, sources, targets, seed)

    def with_trained_model(self, folder: Path) -> Self:
        return replace(self, model=str(folder), converted=str(folder / "converted"))

    @classmethod
    def digest_of_model(cls, folder: Path) -> str:
        files = sorted({path for pattern in _FILES for path in folder.glob(pattern)})
        return text_digest(f"{path.name}:{file_digest(path)}" for path in files)

    @property
    def folder(self) -> Path:
        return Path(str(self.model))

    @cached_property
    def config(self) -> dict[str, Any]:
        """The model's config.json, once the folder is known to hold what can be loaded safely."""
        if not (self.folder / CONFIG).is_file():
            raise InputError(f"{self.folder}: not a model's folder (it has no {CONFIG})")
        config, index = (
            read_json(self.folder / CONFIG),
            self.folder / "model.safetensors.index.json",
        )
        if config.get("model_type") not in _TYPES:
            raise InputError(
                f"{self.folder} holds a model of type {config.get('model_type')!r}; mttune takes those of the families"
                " T5, OPUS-MT, M2M100, NLLB and mBART, and runs no code that comes with a model"
            )
        shards = (
            read_json(index).get("weight_map", {}).values()
            if index.is_file()
            else ["model.safetensors"]
        )
        for name in {*shards, config.get("transformers_weights") or next(iter(shards), "")}:
            if not (name.endswith(".safetensors") and (self.folder / name).is_file()):
                raise InputError(
                    f"{self.folder} lacks its weights as safetensors ({name}); {_PICKLE_ADVICE}"
                )
        return config

    @cached_property
    def digest(self) -> str:
        return self.digest_of_model(self.folder)

    def fingerprint(self) -> str:
        return text_digest([super().fingerprint(), self.digest])

    @property
    def chunk_size(self) -> int:
        return 32 * self.batch_size

    def check(self, values: Values) -> None:
        self.tokens_of("")
        self._translator()

    def doubtful_settings(self) -> dict[str, str]:
        """Check the prefix against those that T5 was taught. With any other, it writes in the wrong language."""
        tasks = (self.config.get("task_specific_params") or {}).items()
        taught = {
            task["prefix"].strip(): name
            for name, task in tasks
            if "translation" in name and "prefix" in task
        }
        if not taught:
            return {}
        task = taught.get((self.prefix or "").strip())
        if task is None:
            choices = listed(list(map(repr, taught)), "or")
            return {"prefix": f"prefix must be one that this model translates with: {choices}"}
        asked = task.rpartition("_")[2]
        if self.target_lang and language_code(asked) != language_code(self.target_lang):
            return {
                "prefix": f"the prefix asks for {asked}, but the target language is {self.target_lang}"
            }
        return {}

    @property
    def tokenizer(self) -> Any:
        return self._tokenizer[0]

    @property
    def _tokenizer(self) -> tuple[Any, list[str], list[str]]:
        assert self.config
        return _load_tokenizer(self.folder, self.digest, self.source_lang, self.target_lang)

    def source_ids(self, source: str) -> list[int]:
        tokenizer, start, _ = self._tokenizer
        text = f"{self.prefix.rstrip()} {source}" if self.prefix else source
        return [*tokenizer.convert_tokens_to_ids(start), *tokenizer(text, verbose=False).input_ids]

    def target_ids(self, target: str) -> list[int]:
        """All that the decoder reads and writes. The first mBART starts from the language token itself."""
        tokenizer = self.tokenizer
        start = [] if self._starts_from_language else [self.config["decoder_start_token_id"]]
        words = tokenizer(text_target=target, add_special_tokens=False, verbose=False).input_ids
        return [
            *start,
            *tokenizer.convert_tokens_to_ids(self.target_start()),
            *words,
            tokenizer.eos_token_id,
        ]

    def tokens_of(self, source: str) -> list[str]:
        return list(self.tokenizer.convert_ids_to_tokens(self.source_ids(source)))

    def target_start(self) -> list[str]:
        return self._tokenizer[2]

    @property
    def _starts_from_language(self) -> bool:
        return type(self.tokenizer).__name__ == "MBartTokenizer"

    def text_of(self, tokens: list[str]) -> str:
        tokenizer = self.tokenizer
        if tokenizer.unk_token in tokens:
            _ = self._said_to_lack_characters
        return str(
            tokenizer.decode(tokenizer.convert_tokens_to_ids(tokens), skip_special_tokens=True)
        ).strip(" ")

    @cached_property
    def _said_to_lack_characters(self) -> None:
        """Once, and not for each segment."""
        notice(
            "the model wrote characters that its vocabulary lacks, and they are missing from its output"
        )

    def load_model(self) -> Any:
        """For PyTorch, in full precision."""
        with _transformers(self.folder) as library:
            model, report = library.AutoModelForSeq2SeqLM.from_pretrained(
                self.folder,
                dtype="float32",
                attn_implementation="eager",  # a config may name one that would be downloaded
                use_safetensors=True,
                trust_remote_code=False,
                output_loading_info=True,
            )
        if lacking := sorted(report["missing_keys"]):
            raise InputError(
                f"{self.folder} lacks some of the model's weights, such as {lacking[0]}"
            )
        return model

    def save(self, model: Any, folder: Path) -> None:
        """A standard folder, in which the languages are set already."""
        if start := self.tokenizer.convert_tokens_to_ids(self.target_start()):
            key = "decoder_start_token_id" if self._starts_from_language else "forced_bos_token_id"
            setattr(model.generation_config, key, start[0])
        with _transformers(folder, "write"), _whole_folder(folder) as scratch:
            model.save_pretrained(scratch)
            self.tokenizer.save_pretrained(scratch)

    def converted_model(self) -> Path:
        cache = Path(
            os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "mttune", "ctranslate2"
        )
        folder = Path(self.converted or cache, self.digest)
        if not folder.is_dir():
            with _transformers(self.folder, "convert"), _whole_folder(folder) as scratch:
                _convert(self.folder, self.load_model(), self.tokenizer, scratch)
        return folder


def _convert(source: Path, model: Any, tokenizer: Any, folder: Path) -> None:
    from ctranslate2.converters import TransformersConverter

    # The converter asks for what not every config and tokeniser says.
    vocabulary = tokenizer.get_vocab() | getattr(tokenizer, "lang_token_to_id", {})
    tokenizer = copy(tokenizer)
    tokenizer.get_vocab = lambda: vocabulary
    if model.config.model_type == "mbart":
        model.config.update({"normalize_before": True, "tokenizer_class": type(tokenizer).__name__})
    converter = TransformersConverter(str(source))
    converter.load_model, converter.load_tokenizer = (
        (lambda *_, **__: model),
        (lambda *_, **__: tokenizer),
    )
    converter.convert(str(folder))
    config = read_json(folder / CONFIG)
    write_text(
        folder / CONFIG,
        json.dumps(config | {"bos_token": config["bos_token"] or config["eos_token"]}),
    )


@contextmanager
def _whole_folder(folder: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `folder` once it is written whole, unless another process was first."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with scratch_folder(folder) as scratch:
        yield Path(scratch, folder.name)
        try:
            Path(scratch, folder.name).rename(folder)
        except OSError:
            if not folder.is_dir():
                raise


@contextmanager
def _transformers(folder: Path, verb: str = "load") -> Iterator[Any]:
    """The library, kept quiet, with its many kinds of error as ours."""
    import transformers

    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    try:
        yield transformers
    except MttuneError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{folder}: cannot {verb} the model: {cause}") from error


@lru_cache(maxsize=4)
def _load_tokenizer(
    folder: Path, _digest: str, source_lang: str | None, target_lang: str | None
) -> tuple[Any, list[str], list[str]]:
    """With its languages set, and the tokens that are still to be put before a source and before an output."""
    with _transformers(folder) as library:
        tokenizer = library.AutoTokenizer.from_pretrained(folder, trust_remote_code=False)
    if not any((folder / name).is_file() for name in tokenizer.vocab_files_names.values()):
        raise InputError(
            f"{folder} has no tokeniser; write the model's own there with save_pretrained"
        )
    matches = filter(None, map(_LANGUAGE_TOKEN.fullmatch, tokenizer.get_vocab()))
    tokens = {match[match.lastindex or 0]: match[0] for match in matches}
    if hasattr(tokenizer, "src_lang"):  # M2M100, NLLB and mBART
        tokens = getattr(tokenizer, "lang_code_to_token", tokens)
        tokenizer.src_lang = _language("source_lang", source_lang, tokens)
        tokenizer.tgt_lang = _language("target_lang", target_lang, tokens)
        return tokenizer, [], [tokens[tokenizer.tgt_lang]]
    for key, wanted in {"source_lang": source_lang, "target_lang": target_lang}.items():
        own = (
            getattr(tokenizer, key, None) or ""
        )  # of OPUS-MT, where it may also be a group of languages
        if wanted and is_language(own) and language_code(own) != language_code(wanted):
            raise InputError(f"this model's {key} is {own}, not {wanted}")
    tokens = {code: token for code, token in tokens.items() if token.startswith(">>")}
    return tokenizer, [tokens[_language("target_lang", target_lang, tokens)]] if tokens else [], []


def _language(key: str, wanted: str | None, tokens: dict[str, str]) -> str:
    """The model's own code for a language."""
    if not wanted:
        raise InputError(f"this model knows several languages, so it needs {key}")
    found = [wanted] if wanted in tokens else best_matches(wanted, sorted(tokens))
    if len(found) > 1:
        raise InputError(f"{key} {wanted!r} may be {listed(found, 'or')} for this model; say which")
    if not found:
        raise unknown(key, wanted, sorted(tokens))
    return found[0]
