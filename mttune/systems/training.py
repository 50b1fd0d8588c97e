"""Fine-tuning a Hugging Face model with PyTorch, with a checkpoint after each epoch.

This module imports PyTorch, so it is itself imported only for a config with `[fine_tune]`.

A "row" is a sentence pair's index in the parallel text.
"""

import math
import shutil
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch.nn.utils.rnn import pad_sequence

from mttune.errors import InputError, LastingFailure
from mttune.support.files import atomic_write, check_format
from mttune.support.messages import notice, pluralise, progress
from mttune.systems.huggingface import HuggingFace

CHECKPOINT_FORMAT = 1

_CHECKPOINT_NAME = "checkpoint.safetensors"
_BATCH_SIZE = 8  # sentence pairs
_MAX_TOKENS = 512  # on either side of a pair; longer pairs are left out
_IGNORED_LABEL = -100  # PyTorch's cross-entropy skips this label
_LENGTH_JITTER = 0.2  # before sorting into batches, lengths are randomly raised by up to this share
_WARM_UP_SHARE = 0.1  # of all steps
_WARM_UP_HEAD_START = 0.01  # as a share of all steps; keeps the first step's rate above zero
_MIN_TENSOR_SCALE = 1e-3  # a floor on a tensor's root mean square, which scales its learning rate
_MAX_GRADIENT_NORM = 1.0


class TrainingPair(NamedTuple):
    """The token ids of a source and of its translation."""

    source_ids: list[int]
    target_ids: list[int]  # from the decoder's start token to the end token

    @property
    def length(self) -> int:
        """The number of tokens on both sides together."""
        return len(self.source_ids) + len(self.target_ids)


@dataclass(frozen=True)
class Trainer:
    """Fine-tunes copies of a system's model on subsets of a parallel text.

    It uses AdamW with warm-up and linear decay, and freezes the embeddings. As in Adafactor, each
    tensor's learning rate is scaled by the root mean square of its weights, since that differs
    widely within and between models.
    """

    system: HuggingFace
    # The pairs that can be trained on, by their row in the parallel text.
    pairs: dict[int, TrainingPair]
    seed: int
    # Run the forward pass in bfloat16: quicker where the hardware has it, and far slower elsewhere.
    in_bfloat16: bool = False

    @classmethod
    def from_text(
        cls, system: HuggingFace, sources: Sequence[str], targets: Sequence[str], seed: int
    ) -> "Trainer":
        """Tokenise a parallel text, leaving out the pairs with an empty or overlong side."""
        max_tokens = min(_MAX_TOKENS, system.config.get("max_position_embeddings", _MAX_TOKENS))
        pairs = {}
        for row, (source, target) in enumerate(zip(sources, targets, strict=True)):
            pair = TrainingPair(system.source_ids(source), system.target_ids(target))
            longer_side = max(len(pair.source_ids), len(pair.target_ids))
            if source.strip() and target.strip() and longer_side <= max_tokens:
                pairs[row] = pair

        left_out = len(sources) - len(pairs)
        if left_out:
            notice(
                f"training leaves out {pluralise(left_out, 'segment')} with an empty side, "
                f"or over {max_tokens} tokens"
            )
        with_unknown_token = sum(
            system.tokenizer.unk_token_id in pair.target_ids for pair in pairs.values()
        )
        if with_unknown_token:
            notice(
                "the model's vocabulary lacks some characters in "
                f"{pluralise(with_unknown_token, 'translation')}, so it cannot learn them"
            )
        return cls(system, pairs, seed)

    def epochs(
        self, folder: Path, rows: Sequence[int], rate: float, epochs: int, label: str
    ) -> Iterator[tuple[int, Path]]:
        """Train on some rows, and yield each epoch's number (from 1) and its model's folder.

        Each epoch's model replaces the one before. If `folder` holds an interrupted training, it is
        resumed, and the first epoch to be yielded is the last that was finished.

        rate: the peak learning rate, relative to each tensor's root mean square.
        label: the name of this training in progress messages.
        """
        final_model = folder / f"epoch-{epochs}"
        if final_model.is_dir():
            yield epochs, final_model
            return
        model, optimizer = self._load_model_and_optimizer()
        checkpoint = folder / _CHECKPOINT_NAME
        finished_epochs = _restore_checkpoint(checkpoint, model, optimizer)
        if finished_epochs:
            notice(f"{label} resumes after epoch {finished_epochs}")
        pairs = self._pairs_in(rows)
        for epoch in range(finished_epochs or 1, epochs + 1):
            if epoch > finished_epochs:
                self._train_epoch(model, optimizer, pairs, rate, epoch, epochs, label)
                _save_checkpoint(checkpoint, model, optimizer, epoch)
            shutil.rmtree(folder / f"epoch-{epoch - 1}", ignore_errors=True)
            model_folder = folder / f"epoch-{epoch}"
            self.system.save(model, model_folder)
            if epoch == epochs:
                _delete_checkpoint(folder)
            yield epoch, model_folder

    def work_per_segment(self) -> float:
        """Return the model's number of parameters times the mean number of tokens in a pair.

        This measures the cost of training in a way that does not depend on the machine, so that
        every machine plans the same number of trials.
        """
        parameter_count = 0
        for path in self.system.folder.glob("model*.safetensors"):
            with safe_open(path, "pt") as file:
                for name in file.offset_keys():
                    parameter_count += math.prod(file.get_slice(name).get_shape())
        lengths = [pair.length for pair in self._pairs_in(list(self.pairs))]
        return parameter_count * float(np.mean(lengths))

    def seconds_per_segment(self, rows: Sequence[int]) -> float:
        """Return the time to train on one pair once, measured on a batch of average length."""
        model, optimizer = self._load_model_and_optimizer()
        pairs = self._pairs_in(rows)
        mean_length = np.mean([pair.length for pair in pairs])
        batch = sorted(pairs, key=lambda pair: abs(pair.length - mean_length))[:_BATCH_SIZE]
        self._train_step(model, optimizer, batch)  # not timed, since the first step sets things up
        began = time.perf_counter()
        self._train_step(model, optimizer, batch)
        return (time.perf_counter() - began) / len(batch)

    def _pairs_in(self, rows: Sequence[int]) -> list[TrainingPair]:
        """Return the usable pairs among these rows, or raise `InputError` if there are none."""
        pairs = [self.pairs[row] for row in rows if row in self.pairs]
        if not pairs:
            raise InputError("no segment is left to train on")
        return pairs

    def _device(self) -> str:
        """Return the PyTorch device, "cuda" or "cpu", for the system's setting `device`."""
        if self.system.device == "cpu":
            return "cpu"
        if torch.cuda.is_available():
            return "cuda"
        if self.system.device == "cuda":
            raise InputError('device is "cuda", but this PyTorch finds no GPU')
        return "cpu"

    def _load_model_and_optimizer(self) -> tuple[Any, Any]:
        """Return a fresh copy of the model with frozen embeddings, and an AdamW optimiser for it.

        Each tensor has its own parameter group, whose "scale" multiplies the learning rate.
        """
        device = self._device()
        model = self.system.load_model().to(device).train()
        for module in model.modules():
            if isinstance(module, torch.nn.Embedding) or module is model.get_output_embeddings():
                module.requires_grad_(False)
        groups = []
        for tensor in _trainable_tensors(model).values():
            root_mean_square = float(tensor.detach().square().mean().sqrt())
            groups.append({"params": [tensor], "scale": max(root_mean_square, _MIN_TENSOR_SCALE)})
        return model, torch.optim.AdamW(groups, lr=0.0, betas=(0.9, 0.98), fused=True)

    def _train_epoch(
        self,
        model: Any,
        optimizer: Any,
        pairs: list[TrainingPair],
        rate: float,
        epoch: int,
        epochs: int,
        label: str,
    ) -> None:
        """Train for one pass over the pairs, as epoch number `epoch` (from 1) out of `epochs`.

        `rate` is the peak learning rate, and `label` names the training in progress messages.
        """
        # Each epoch is seeded by itself, so a resumed run goes on as an unbroken run would.
        random = np.random.default_rng([self.seed, epoch])
        torch.manual_seed(int(random.integers(2**31)))
        batches = _shuffled_batches(pairs, random)
        for index, batch in enumerate(batches):
            step = (epoch - 1) * len(batches) + index
            share_done = step / (epochs * len(batches))
            decay = 1 - share_done
            warm_up = min(1, (share_done + _WARM_UP_HEAD_START) / _WARM_UP_SHARE)
            for group in optimizer.param_groups:
                group["lr"] = rate * group["scale"] * decay * warm_up
            self._train_step(model, optimizer, batch)
            progress(f"{label}, epoch {epoch} of {epochs}, batches", index + 1, len(batches))

    def _train_step(self, model: Any, optimizer: Any, batch: list[TrainingPair]) -> None:
        """Take one optimiser step on a batch's cross-entropy, with teacher forcing."""

        def pad(rows: list[list[int]], padding: int) -> Any:
            """Return the rows as one tensor on the model's device, padded on the right."""
            tensors = [torch.tensor(row) for row in rows]
            return pad_sequence(tensors, batch_first=True, padding_value=padding).to(model.device)

        tokenizer = self.system.tokenizer
        sources = [pair.source_ids for pair in batch]
        targets = [pair.target_ids for pair in batch]
        labels = pad([ids[1:] for ids in targets], _IGNORED_LABEL)
        # The model is not taught to write the unknown token.
        labels[labels == tokenizer.unk_token_id] = _IGNORED_LABEL
        try:
            with torch.autocast(model.device.type, torch.bfloat16, enabled=self.in_bfloat16):
                logits = model(
                    input_ids=pad(sources, tokenizer.pad_token_id),
                    attention_mask=pad([[1] * len(ids) for ids in sources], 0),
                    decoder_input_ids=pad([ids[:-1] for ids in targets], tokenizer.pad_token_id),
                    use_cache=False,
                ).logits
            loss = torch.nn.functional.cross_entropy(
                logits.flatten(0, 1).float(), labels.flatten(), reduction="sum"
            )
            # The divisor is constant, so every token has the same weight in every batch.
            (loss / _BATCH_SIZE).backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), _MAX_GRADIENT_NORM)
            optimizer.step()
        except RuntimeError as error:  # such as running out of memory
            # This kind of failure ends the whole run, not only the current trial.
            raise LastingFailure(f"training failed: {str(error).splitlines()[0]}") from error
        optimizer.zero_grad()


def _shuffled_batches(
    pairs: list[TrainingPair], random: np.random.Generator
) -> list[list[TrainingPair]]:
    """Return the pairs in batches of similar length, to limit padding, and in random order.

    Lengths are jittered before sorting, so that the batches differ from epoch to epoch.
    """
    lengths = np.array([pair.length for pair in pairs])
    jitter = random.uniform(1, 1 + _LENGTH_JITTER, len(pairs))
    batch_count = math.ceil(len(pairs) / _BATCH_SIZE)
    rows_of_batch = np.array_split(np.argsort(lengths * jitter), batch_count)
    batches = [[pairs[row] for row in rows] for rows in rows_of_batch]
    return [batches[index] for index in random.permutation(batch_count)]


def _trainable_tensors(model: Any) -> dict[str, Any]:
    """Return the model's parameters that are not frozen, by name."""
    return {name: tensor for name, tensor in model.named_parameters() if tensor.requires_grad}


def _save_checkpoint(path: Path, model: Any, optimizer: Any, epoch: int) -> None:
    """Write the trainable tensors, Adam's state and the epoch's number to a safetensors file.

    A tensor is stored under its name, and Adam's state for it under `name:step` and so on.
    """
    trainable = _trainable_tensors(model)
    stored = {name: tensor.detach() for name, tensor in trainable.items()}
    for name, tensor in trainable.items():
        for state_key, state in optimizer.state[tensor].items():
            stored[f"{name}:{state_key}"] = state
    with atomic_write(path) as scratch:
        try:
            save_file(stored, scratch, {"mttune": str(CHECKPOINT_FORMAT), "epoch": str(epoch)})
        except SafetensorError as error:
            raise OSError(str(error)) from error


def _restore_checkpoint(path: Path, model: Any, optimizer: Any) -> int:
    """Load a checkpoint into the model and the optimiser, and return the epochs that it has done.

    Return 0 if there is no checkpoint.
    """
    if not path.is_file():
        return 0
    trainable = _trainable_tensors(model)
    try:
        with safe_open(path, "pt", device=model.device.type) as file:
            metadata = file.metadata() or {}
            check_format(path, "checkpoint", int(metadata.get("mttune", 0)), CHECKPOINT_FORMAT)
            for stored_name in file.offset_keys():
                name, _, state_key = stored_name.partition(":")
                stored = file.get_tensor(stored_name)
                if state_key:
                    optimizer.state[trainable[name]][state_key] = stored.clone()
                else:
                    trainable[name].data.copy_(stored)
            return int(metadata["epoch"])
    except (SafetensorError, KeyError) as error:
        raise InputError(f"{path}: damaged; delete it and rerun") from error


def _delete_checkpoint(folder: Path) -> None:
    """Delete a finished training's checkpoint, and anything that was left half written."""
    for path in [folder / _CHECKPOINT_NAME, *folder.glob("*.part")]:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
