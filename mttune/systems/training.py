"""Training a Hugging Face model's weights, an epoch at a time. Only `[fine_tune]` imports it, and with it PyTorch."""

import math
import shutil
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch.nn.utils.rnn import pad_sequence

from mttune.errors import InputError, LastingFailure
from mttune.support.files import check_format, replacing
from mttune.support.messages import counted, notice, progress
from mttune.systems.huggingface import HuggingFace

CHECKPOINT_FORMAT = 1

_CHECKPOINT = "checkpoint.safetensors"
_BATCH_SIZE, _MOST_TOKENS, _IGNORED = 8, 512, -100
_LENGTH_JITTER, _WARM_UP, _SMALLEST_SCALE = 0.2, 0.1, 1e-3

Pair = tuple[list[int], list[int]]  # the ids of a source and of its translation


@dataclass(frozen=True)
class Trainer:
    """AdamW with a rate that warms up, and falls linearly to zero. The embeddings are frozen.

    As in Adafactor, each tensor's steps are relative to its size, which differs widely within and between models.
    """

    system: HuggingFace
    pairs: dict[int, Pair]  # by segment
    seed: int
    in_bfloat16: bool = (
        False  # for the forward pass; quicker where the hardware has it, and far slower elsewhere
    )

    @classmethod
    def of_text(
        cls, system: HuggingFace, sources: Sequence[str], targets: Sequence[str], seed: int
    ) -> "Trainer":
        most = min(_MOST_TOKENS, system.config.get("max_position_embeddings", _MOST_TOKENS))
        pairs = {}
        for row, (source, target) in enumerate(zip(sources, targets, strict=True)):
            pair = system.source_ids(source), system.target_ids(target)
            if source.strip() and target.strip() and max(map(len, pair)) <= most:
                pairs[row] = pair
        if left_out := len(sources) - len(pairs):
            notice(
                f"training leaves out {counted(left_out, 'segment')} with an empty side, or over {most} tokens"
            )
        if lacking := sum(system.tokenizer.unk_token_id in target for _, target in pairs.values()):
            notice(
                f"the model lacks characters of {counted(lacking, 'translation')}, and cannot learn them"
            )
        return cls(system, pairs, seed)

    def epochs(
        self, folder: Path, rows: Sequence[int], rate: float, epochs: int, label: str
    ) -> Iterator[tuple[int, Path]]:
        """Each epoch's number and model folder, starting with the last that an earlier run finished in `folder`."""
        if (last := folder / f"epoch-{epochs}").is_dir():
            yield epochs, last
            return
        model, optimizer = self._start()
        first = _restore(folder / _CHECKPOINT, model, optimizer)
        if first:
            notice(f"{label} resumes after epoch {first}")
        pairs = self._pairs(rows)
        for epoch in range(first or 1, epochs + 1):
            if epoch > first:
                random = np.random.default_rng(
                    [self.seed, epoch]
                )  # so a resumed run goes on as an unbroken one would
                torch.manual_seed(int(random.integers(2**31)))
                batches = _batches(pairs, random)
                for step, batch in enumerate(batches, (epoch - 1) * len(batches)):
                    done = step / (epochs * len(batches))
                    for group in optimizer.param_groups:
                        group["lr"] = (
                            rate * group["scale"] * (1 - done) * min(1, (done + 0.01) / _WARM_UP)
                        )
                    self._step(model, optimizer, batch)
                    progress(
                        f"{label}, epoch {epoch} of {epochs}, batches",
                        step % len(batches) + 1,
                        len(batches),
                    )
                _save(folder / _CHECKPOINT, model, optimizer, epoch)
            shutil.rmtree(folder / f"epoch-{epoch - 1}", ignore_errors=True)
            self.system.save(model, folder / f"epoch-{epoch}")
            if epoch == epochs:  # now only the model is worth the space
                for path in [folder / _CHECKPOINT, *folder.glob("*.part")]:
                    shutil.rmtree(path) if path.is_dir() else path.unlink()
            yield epoch, folder / f"epoch-{epoch}"

    def work_per_segment(self) -> float:
        """Return the model's parameters times a segment's mean tokens, which sets the time of training."""
        parameters = 0
        for path in self.system.folder.glob("model*.safetensors"):
            with safe_open(path, "pt") as file:
                parameters += sum(
                    math.prod(file.get_slice(name).get_shape()) for name in file.offset_keys()
                )
        lengths = [_length(pair) for pair in self._pairs(list(self.pairs))]
        return parameters * float(np.mean(lengths))

    def seconds_per_segment(self, rows: Sequence[int]) -> float:
        """Of one epoch. It times a batch of the mean length, after the first step has set everything up."""
        (model, optimizer), pairs = self._start(), self._pairs(rows)
        mean = np.mean(list(map(_length, pairs)))
        batch = sorted(pairs, key=lambda pair: abs(_length(pair) - mean))[:_BATCH_SIZE]
        self._step(model, optimizer, batch)
        began = time.perf_counter()
        self._step(model, optimizer, batch)
        return (time.perf_counter() - began) / len(batch)

    def _pairs(self, rows: Sequence[int]) -> list[Pair]:
        if pairs := [self.pairs[row] for row in rows if row in self.pairs]:
            return pairs
        raise InputError("no segment is left to train on")

    def _start(self) -> tuple[Any, Any]:
        on_gpu = self.system.device == "cuda" or (
            self.system.device == "auto" and torch.cuda.is_available()
        )
        if on_gpu and not torch.cuda.is_available():
            raise InputError('device is "cuda", but this PyTorch finds no GPU')
        model = self.system.load_model().to("cuda" if on_gpu else "cpu").train()
        for module in model.modules():
            if isinstance(module, torch.nn.Embedding) or module is model.get_output_embeddings():
                module.requires_grad_(False)
        groups = [
            {
                "params": [each],
                "scale": max(float(each.detach().square().mean().sqrt()), _SMALLEST_SCALE),
            }
            for each in _trained(model).values()
        ]
        return model, torch.optim.AdamW(groups, lr=0.0, betas=(0.9, 0.98), fused=True)

    def _step(self, model: Any, optimizer: Any, batch: list[Pair]) -> None:
        def padded(rows: list[list[int]], filler: int) -> Any:
            return pad_sequence(list(map(torch.tensor, rows)), True, filler).to(model.device)

        tokenizer, sources, targets = (
            self.system.tokenizer,
            [ids for ids, _ in batch],
            [ids for _, ids in batch],
        )
        labels = padded([ids[1:] for ids in targets], _IGNORED)
        labels[labels == tokenizer.unk_token_id] = _IGNORED
        try:
            with torch.autocast(model.device.type, torch.bfloat16, enabled=self.in_bfloat16):
                logits = model(
                    input_ids=padded(sources, tokenizer.pad_token_id),
                    attention_mask=padded([[1] * len(ids) for ids in sources], 0),
                    decoder_input_ids=padded([ids[:-1] for ids in targets], tokenizer.pad_token_id),
                    use_cache=False,
                ).logits
            loss = torch.nn.functional.cross_entropy(
                logits.flatten(0, 1).float(), labels.flatten(), reduction="sum"
            )
            (loss / _BATCH_SIZE).backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            optimizer.step()
        except RuntimeError as error:  # such as a lack of memory
            raise LastingFailure(f"training failed: {str(error).splitlines()[0]}") from error
        optimizer.zero_grad()


def _length(pair: Pair) -> int:
    return len(pair[0]) + len(pair[1])


def _batches(pairs: list[Pair], random: np.random.Generator) -> list[list[Pair]]:
    """Of about equal lengths, so that little is padding, and different in each epoch."""
    order = np.argsort(
        np.array(list(map(_length, pairs))) * random.uniform(1, 1 + _LENGTH_JITTER, len(pairs))
    )
    batches = np.array_split(order, -(-len(pairs) // _BATCH_SIZE))
    return [[pairs[row] for row in batches[number]] for number in random.permutation(len(batches))]


def _trained(model: Any) -> dict[str, Any]:
    return {name: weights for name, weights in model.named_parameters() if weights.requires_grad}


def _save(path: Path, model: Any, optimizer: Any, epoch: int) -> None:
    """Each trained tensor is under its name, and Adam's state for it under `name:step` and so on."""
    tensors = {name: weights.detach() for name, weights in _trained(model).items()}
    for name, weights in _trained(model).items():
        tensors |= {f"{name}:{key}": state for key, state in optimizer.state[weights].items()}
    with replacing(path) as scratch:
        try:
            save_file(tensors, scratch, {"mttune": str(CHECKPOINT_FORMAT), "epoch": str(epoch)})
        except SafetensorError as error:
            raise OSError(str(error)) from error


def _restore(path: Path, model: Any, optimizer: Any) -> int:
    """It returns the number of epochs that are done."""
    if not path.is_file():
        return 0
    try:
        with safe_open(path, "pt", device=model.device.type) as file:
            about, trained = file.metadata() or {}, _trained(model)
            check_format(path, "checkpoint", int(about.get("mttune", 0)), CHECKPOINT_FORMAT)
            for stored in file.offset_keys():
                name, _, key = stored.partition(":")
                if key:
                    optimizer.state[trained[name]][key] = file.get_tensor(stored).clone()
                else:
                    trained[name].data.copy_(file.get_tensor(stored))
            return int(about["epoch"])
    except (SafetensorError, KeyError) as error:
        raise InputError(f"{path}: damaged; delete it and rerun") from error
