"""The `huggingface` system: a T5, OPUS-MT, M2M100, NLLB or mBART model with its own tokeniser.

transformers loads and tokenises. The model is converted once to CTranslate2's format, and decoded
by the base class, `BeamSearch`. Weights are read only from safetensors, and no code that comes
with a model is run.
"""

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
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from mttune.corpus.languages import best_matches, is_language, language_code
from mttune.corpus.read_options import ReadOptions
from mttune.errors import InputError, MttuneError, unknown_name_error
from mttune.language.encoder.files import CONFIG, model_folder, read_json_object
from mttune.params import Values, param
from mttune.support.files import file_digest, text_digest, write_text
from mttune.support.messages import join_words, notice
from mttune.support.scratch import scratch_folder
from mttune.systems.beam_search import BeamSearch

if TYPE_CHECKING:
    from mttune.systems.training import Trainer

_MODEL_TYPES = ("t5", "mt5", "marian", "m2m_100", "mbart")  # NLLB's type is m2m_100
_REQUIRED_PACKAGES = ("ctranslate2", "sentencepiece", "torch", "transformers")
# The files of a model that are downloaded and hashed.
_MODEL_FILE_PATTERNS = (
    "*config.json",
    "*token*.json",
    "*vocab.json",
    "*.spm",
    "*.model",
    "model*.safetensors*",
)
# A language token, with the language's code as its group: >>deu<< (OPUS-MT), __de__ (M2M100),
# deu_Latn (NLLB) or de_DE (mBART).
_LANGUAGE_TOKEN = re.compile(
    r">>(\w+)<<|__([a-z]{2,3})__|([a-z]{3}_[A-Z][a-z]{3}|[a-z]{2}_[A-Z]{2})"
)
_BATCHES_PER_CHUNK = 32  # batches that are decoded before their translations are cached
_PICKLE_ADVICE = (
    "a .bin file is a pickle, which mttune never loads. If you trust the model, load it once with "
    "transformers, write it and its tokeniser to a folder with save_pretrained, "
    "and name that folder"
)


class _Tokenization(NamedTuple):
    """A transformers tokeniser, and the language tokens that it does not add by itself."""

    tokenizer: Any
    source_prefix: list[str]  # to put before each source
    target_prefix: list[str]  # to force at the start of each output


@dataclass(frozen=True)
class HuggingFace(BeamSearch):
    """A sequence-to-sequence model in a Hugging Face folder, which can also be fine-tuned."""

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
        None, "the language of the output; by default lang", kind=str, structural=True
    )
    converted: str | None = param(
        None, "where conversions are kept", kind=Path, structural=True, signed=False
    )

    beam_size: int = param(1, "hypotheses kept at each step", low=1, search=(1, 6))

    # Setting up

    @classmethod
    def create(cls, settings: Values, base: Path | None = None) -> Self:
        """Build the system from the user's settings, with `model` resolved to a local folder.

        With `fetch`, a model that is named as on the Hugging Face Hub is downloaded first. Relative
        paths start from `base`. Without `fetch`, such a model must be in the Hub's cache already.
        """
        system = super().create(settings, base)
        if not system.model:
            raise InputError(
                'model must be a folder, or a name on Hugging Face such as "google-t5/t5-small"'
            )
        missing = [package for package in _REQUIRED_PACKAGES if find_spec(package) is None]
        if missing:
            raise InputError(
                f"it needs {join_words(missing)}: install mttune's 'huggingface' extra"
            )
        model_name = str(settings["model"])
        folder = model_folder(model_name, Path(system.model), system.fetch, _MODEL_FILE_PATTERNS)
        return replace(system, model=str(folder), fetch=False)

    def with_config(self, reading: ReadOptions, named_parameters: Collection[str]) -> Self:
        """Return a copy whose `target_lang` defaults to the config's `lang`."""
        system = super().with_config(reading, named_parameters)
        return replace(system, target_lang=self.target_lang or reading.lang)

    def check(self, values: Values) -> None:
        """Load the tokeniser and the converted model, so that any `InputError` is raised early."""
        self.tokenize_source("")
        self._translator()

    def doubtful_settings(self) -> dict[str, str]:
        """Return a message about `prefix` if it is not T5's task prefix for the target language.

        With any other prefix, a T5 model writes in the wrong language. The dictionary is empty if
        the prefix is right, or the model lists no translation tasks. mttune refuses a setting that
        gets a message, unless the config has `check_start = false`.
        """
        task_of_prefix = {}
        for name, settings in (self.config.get("task_specific_params") or {}).items():
            if "translation" in name and "prefix" in settings:
                task_of_prefix[settings["prefix"].strip()] = name
        if not task_of_prefix:
            return {}
        task = task_of_prefix.get((self.prefix or "").strip())
        if task is None:
            choices = join_words([repr(prefix) for prefix in task_of_prefix], "or")
            return {"prefix": f"prefix must be one that this model translates with: {choices}"}
        task_lang = task.rpartition("_")[2]  # a task is named like translation_en_to_de
        if self.target_lang and language_code(task_lang) != language_code(self.target_lang):
            message = (
                f"the prefix asks for {task_lang}, but the target language is {self.target_lang}"
            )
            return {"prefix": message}
        return {}

    # The model's files

    @property
    def folder(self) -> Path:
        """The model's folder, in Hugging Face's format."""
        return Path(str(self.model))

    @cached_property
    def config(self) -> dict[str, Any]:
        """The model's config.json. Raises `InputError` unless the model is safe to load."""
        if not (self.folder / CONFIG).is_file():
            raise InputError(f"{self.folder}: not a model's folder (it has no {CONFIG})")
        config = read_json_object(self.folder / CONFIG)
        model_type = config.get("model_type")
        if model_type not in _MODEL_TYPES:
            raise InputError(
                f"{self.folder} holds a model of type {model_type!r}; mttune takes those of the "
                "families T5, OPUS-MT, M2M100, NLLB and mBART, and runs no code that comes with a "
                "model"
            )
        _require_safetensors(self.folder, config)
        return config

    @classmethod
    def digest_of_model(cls, folder: Path) -> str:
        """Return a hash of the names and contents of the model's config, tokeniser and weights."""
        files = {path for pattern in _MODEL_FILE_PATTERNS for path in folder.glob(pattern)}
        return text_digest(f"{path.name}:{file_digest(path)}" for path in sorted(files))

    @cached_property
    def digest(self) -> str:
        """The hash of this system's model files."""
        return self.digest_of_model(self.folder)

    def fingerprint(self) -> str:
        """Return a hash of the settings and the model's files."""
        return text_digest([super().fingerprint(), self.digest])

    @property
    def chunk_size(self) -> int:
        """How many segments to decode before caching them."""
        return _BATCHES_PER_CHUNK * self.batch_size

    def converted_model(self) -> Path:
        """Return the folder of the model in CTranslate2's format, converting it on first use."""
        cache_home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        conversions = self.converted or Path(cache_home, "mttune", "ctranslate2")
        folder = Path(conversions, self.digest)
        if not folder.is_dir():
            with _using_transformers(self.folder, "convert"), _atomic_folder(folder) as scratch:
                _convert_to_ctranslate2(self.folder, self.load_model(), self.tokenizer, scratch)
        return folder

    # Tokenisation

    @property
    def _tokenization(self) -> _Tokenization:
        """The tokeniser and the language tokens for this system's language pair."""
        assert self.config  # reading it checks that the folder is safe to load
        return _load_tokenization(self.folder, self.digest, self.source_lang, self.target_lang)

    @property
    def tokenizer(self) -> Any:
        """The model's transformers tokeniser, with its languages set."""
        return self._tokenization.tokenizer

    def forced_prefix(self) -> list[str]:
        """Return the target language's token, if the model's output must start with it."""
        return self._tokenization.target_prefix

    @property
    def _decoder_starts_with_language(self) -> bool:
        """Whether the language token is the decoder's start token, as in the original mBART."""
        return type(self.tokenizer).__name__ == "MBartTokenizer"

    def source_ids(self, source: str) -> list[int]:
        """Return the ids of the encoder's whole input, with any language token and prefix."""
        tokenization = self._tokenization
        tokenizer = tokenization.tokenizer
        text = f"{self.prefix.rstrip()} {source}" if self.prefix else source
        language_ids = tokenizer.convert_tokens_to_ids(tokenization.source_prefix)
        return [*language_ids, *tokenizer(text, verbose=False).input_ids]

    def target_ids(self, target: str) -> list[int]:
        """Return the ids of a training target: start token, any language token, text, end token."""
        tokenizer = self.tokenizer
        ids = []
        if not self._decoder_starts_with_language:
            ids.append(self.config["decoder_start_token_id"])
        ids += tokenizer.convert_tokens_to_ids(self.forced_prefix())
        ids += tokenizer(text_target=target, add_special_tokens=False, verbose=False).input_ids
        ids.append(tokenizer.eos_token_id)
        return ids

    def tokenize_source(self, source: str) -> list[str]:
        """Return the encoder's whole input as token strings, which is how CTranslate2 takes it."""
        return list(self.tokenizer.convert_ids_to_tokens(self.source_ids(source)))

    def detokenize(self, tokens: list[str]) -> str:
        """Return the text of some output tokens, without special tokens such as <unk>."""
        tokenizer = self.tokenizer
        if tokenizer.unk_token in tokens:
            _ = self._warn_of_unknown_token_once
        ids = tokenizer.convert_tokens_to_ids(tokens)
        return str(tokenizer.decode(ids, skip_special_tokens=True)).strip(" ")

    @cached_property
    def _warn_of_unknown_token_once(self) -> None:
        """Warn that the model wrote <unk>. As a cached property, it runs only when first read."""
        notice(
            "the model wrote the unknown token, for characters that its vocabulary lacks; "
            "they are missing from its output"
        )

    # Fine-tuning

    def trainer(self, sources: Sequence[str], targets: Sequence[str], seed: int) -> "Trainer":
        """Return a `Trainer` that fine-tunes copies of the model on these sentence pairs."""
        from mttune.systems.training import Trainer  # imports PyTorch, which is slow

        return Trainer.from_text(self, sources, targets, seed)

    def with_trained_model(self, folder: Path) -> Self:
        """Return a copy that uses the model in `folder`, and keeps its conversion there too."""
        return replace(self, model=str(folder), converted=str(folder / "converted"))

    def load_model(self) -> Any:
        """Load and return the PyTorch model, in float32."""
        with _using_transformers(self.folder) as transformers:
            model, loading_info = transformers.AutoModelForSeq2SeqLM.from_pretrained(
                self.folder,
                dtype="float32",
                attn_implementation="eager",  # a config may name code that would be downloaded
                use_safetensors=True,
                trust_remote_code=False,
                output_loading_info=True,
            )
        missing = sorted(loading_info["missing_keys"])
        if missing:
            raise InputError(
                f"{self.folder} lacks some of the model's weights, such as {missing[0]}"
            )
        return model

    def save(self, model: Any, folder: Path) -> None:
        """Write a PyTorch model and the tokeniser as a standard Hugging Face folder.

        The target language is set in the model's generation config, so `generate` needs no options.
        """
        language_ids = self.tokenizer.convert_tokens_to_ids(self.forced_prefix())
        if language_ids:
            if self._decoder_starts_with_language:
                model.generation_config.decoder_start_token_id = language_ids[0]
            else:
                model.generation_config.forced_bos_token_id = language_ids[0]
        with _using_transformers(folder, "write"), _atomic_folder(folder) as scratch:
            model.save_pretrained(scratch)
            self.tokenizer.save_pretrained(scratch)


def _require_safetensors(folder: Path, config: dict[str, Any]) -> None:
    """Raise `InputError` unless each weights file that transformers would load is safetensors."""
    shard_index = folder / "model.safetensors.index.json"
    if shard_index.is_file():
        names = set(read_json_object(shard_index).get("weight_map", {}).values())
    else:
        names = {"model.safetensors"}
    if config.get("transformers_weights"):  # a config may name a weights file of its own
        names.add(config["transformers_weights"])
    # An index that lists no files is refused too.
    for name in names or {""}:
        if not (name.endswith(".safetensors") and (folder / name).is_file()):
            raise InputError(
                f"{folder} lacks its weights as safetensors ({name}); {_PICKLE_ADVICE}"
            )


def _convert_to_ctranslate2(original: Path, model: Any, tokenizer: Any, output: Path) -> None:
    """Write a model and tokeniser, loaded from `original`, to `output` in CTranslate2's format."""
    from ctranslate2.converters import TransformersConverter

    # Fill in what the converter expects, and not every tokeniser or config has.
    vocabulary = tokenizer.get_vocab() | getattr(tokenizer, "lang_token_to_id", {})
    tokenizer = copy(tokenizer)
    tokenizer.get_vocab = lambda: vocabulary
    if model.config.model_type == "mbart":
        model.config.update({"normalize_before": True, "tokenizer_class": type(tokenizer).__name__})

    # Hand it the objects that were loaded safely, so that it loads none itself.
    converter = TransformersConverter(str(original))
    converter.load_model = lambda *_, **__: model
    converter.load_tokenizer = lambda *_, **__: tokenizer
    converter.convert(str(output))

    config = read_json_object(output / CONFIG)
    if not config["bos_token"]:
        config["bos_token"] = config["eos_token"]
    write_text(output / CONFIG, json.dumps(config))


@contextmanager
def _atomic_folder(folder: Path) -> Iterator[Path]:
    """Yield a temporary path to write a folder at, and rename it to `folder` on success.

    If another process has created `folder` meanwhile, that one is kept.
    """
    folder.parent.mkdir(parents=True, exist_ok=True)
    with scratch_folder(folder) as scratch:  # beside `folder`, and removed when the block ends
        temporary = Path(scratch, folder.name)
        yield temporary
        try:
            temporary.rename(folder)
        except OSError:
            if not folder.is_dir():
                raise


@contextmanager
def _using_transformers(folder: Path, action: str = "load") -> Iterator[Any]:
    """Yield the transformers module with its logging off, and turn its errors into `InputError`.

    `folder` and the verb `action` go into the error's message.
    """
    import transformers

    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    try:
        yield transformers
    except MttuneError:
        raise
    except Exception as error:
        first_line = str(error).strip().partition("\n")[0]
        raise InputError(f"{folder}: cannot {action} the model: {first_line}") from error


@lru_cache(maxsize=4)
def _load_tokenization(
    folder: Path, _digest: str, source_lang: str | None, target_lang: str | None
) -> _Tokenization:
    """Load a model's tokeniser and set its languages. `_digest` is only part of the cache key."""
    with _using_transformers(folder) as transformers:
        tokenizer = transformers.AutoTokenizer.from_pretrained(folder, trust_remote_code=False)
    if not any((folder / name).is_file() for name in tokenizer.vocab_files_names.values()):
        raise InputError(
            f"{folder} has no tokeniser; write the model's own there with save_pretrained"
        )
    token_of_code = _language_tokens(tokenizer)

    # M2M100, NLLB and mBART: the tokeniser marks the source, and the output starts with a language.
    if hasattr(tokenizer, "src_lang"):
        token_of_code = getattr(tokenizer, "lang_code_to_token", token_of_code)
        tokenizer.src_lang = _model_language_code("source_lang", source_lang, token_of_code)
        tokenizer.tgt_lang = _model_language_code("target_lang", target_lang, token_of_code)
        language_token = token_of_code[tokenizer.tgt_lang]
        return _Tokenization(tokenizer, source_prefix=[], target_prefix=[language_token])

    _check_fixed_language(tokenizer, "source_lang", source_lang)
    _check_fixed_language(tokenizer, "target_lang", target_lang)
    # A multilingual OPUS-MT model takes a token such as >>deu<< before the source.
    opus_tokens = {code: token for code, token in token_of_code.items() if token.startswith(">>")}
    source_prefix = []
    if opus_tokens:
        target_code = _model_language_code("target_lang", target_lang, opus_tokens)
        source_prefix.append(opus_tokens[target_code])
    return _Tokenization(tokenizer, source_prefix=source_prefix, target_prefix=[])


def _language_tokens(tokenizer: Any) -> dict[str, str]:
    """Return the language tokens in a tokeniser's vocabulary, by the language code in each."""
    token_of_code = {}
    for token in tokenizer.get_vocab():
        match = _LANGUAGE_TOKEN.fullmatch(token)
        if match:
            # Only one of the pattern's groups can match.
            code = match[match.lastindex or 0]
            token_of_code[code] = token
    return token_of_code


def _check_fixed_language(tokenizer: Any, setting: str, language: str | None) -> None:
    """Raise `InputError` if an OPUS-MT tokeniser names another language for this setting.

    `setting` is "source_lang" or "target_lang", and `language` is the user's value for it, if any.
    """
    # It may name a group of languages instead, which is not checked.
    model_language = getattr(tokenizer, setting, None) or ""
    if not language or not is_language(model_language):
        return
    if language_code(model_language) != language_code(language):
        raise InputError(f"this model's {setting} is {model_language}, not {language}")


def _model_language_code(setting: str, language: str | None, codes: Collection[str]) -> str:
    """Return the one of a model's `codes` that stands for a language, such as deu_Latn for de.

    Raise `InputError`, naming the `setting`, unless there is exactly one.
    """
    if not language:
        raise InputError(f"this model knows several languages, so it needs {setting}")
    if language in codes:
        return language
    # The codes for that language, narrowed to those that fit its region best.
    matches = best_matches(language, sorted(codes))
    if len(matches) > 1:
        raise InputError(
            f"{setting} {language!r} may be {join_words(matches, 'or')} for this model; say which"
        )
    if not matches:
        raise unknown_name_error(setting, language, sorted(codes))
    return matches[0]
