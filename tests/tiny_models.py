"""Small random models of each Hugging Face family, with tokenisers, made by transformers itself."""

import json

import pytest

from mttune.demo.post_edits import made_up_post_edits

ROWS = made_up_post_edits(260)
FAMILIES = ("t5", "opus", "opus-multi", "m2m100", "nllb", "mbart", "mbart50")


def libraries():
    return [
        pytest.importorskip(name, reason="needs the huggingface extra")
        for name in ("torch", "transformers")
    ]


def _tokenizer(family, folder, library):
    import sentencepiece

    spm, vocab = folder / "pieces.model", folder / "vocab.json"
    with spm.open("wb") as stream:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=(text for row in ROWS for text in row),
            model_writer=stream,
            vocab_size=300,
            hard_vocab_limit=False,
            character_coverage=1.0,
            minloglevel=2,
            num_threads=1,
        )
    cutter = sentencepiece.SentencePieceProcessor(model_file=str(spm))
    pieces = [(cutter.id_to_piece(n), cutter.get_score(n)) for n in range(3, len(cutter))]
    words, specials = [piece for piece, _ in pieces], ["<s>", "<pad>", "</s>", "<unk>"]

    def numbered(tokens):
        numbers = {token: number for number, token in enumerate(dict.fromkeys(tokens))}
        vocab.write_text(json.dumps(numbers))
        return numbers

    if family == "t5":
        return library.T5Tokenizer(
            [("<pad>", 0.0), ("</s>", 0.0), ("<unk>", 0.0), *pieces], extra_ids=0
        )
    if family.startswith("opus"):
        is_multi = family == "opus-multi"
        numbered(["</s>", "<unk>", *words, *[">>deu<<", ">>nld<<"] * is_multi, "<pad>"])
        return library.MarianTokenizer(
            str(spm), str(spm), str(vocab), None, "en", "gmw" if is_multi else "de"
        )
    if family == "m2m100":
        numbered(specials + words)
        return library.M2M100Tokenizer(str(vocab), str(spm))
    if family == "nllb":
        return library.NllbTokenizer(numbered(specials + sorted(set("".join(words)))), [])
    scored = [(token, 0.0) for token in specials] + pieces
    return (
        library.MBartTokenizer(scored)
        if family == "mbart"
        else library.MBart50Tokenizer(scored[1:])
    )


def write_model(family, folder):
    torch, library = libraries()
    folder.mkdir(parents=True, exist_ok=True)
    tokenizer = _tokenizer(family, folder, library)
    size = len(tokenizer.get_vocab())
    if family == "m2m100":
        size += 108  # its languages and its spare tokens
    shared = {"vocab_size": size, "d_model": 32, "pad_token_id": tokenizer.pad_token_id}
    shared["eos_token_id"] = tokenizer.eos_token_id
    shared["decoder_start_token_id"] = shared[
        "pad_token_id" if family.startswith(("t5", "opus")) else "eos_token_id"
    ]
    # Large weights make the output depend on the source, and so on its language token.
    layers = {
        "init_std": 1.0,
        "forced_eos_token_id": None,
        "scale_embedding": True,
        "max_position_embeddings": 300,
    }
    for side in ("encoder", "decoder"):
        layers |= {f"{side}_layers": 1, f"{side}_attention_heads": 2, f"{side}_ffn_dim": 64}
    if family == "t5":
        config = library.T5Config(
            d_kv=16, d_ff=64, num_layers=1, num_heads=2, dropout_rate=0.01, **shared
        )
    else:
        kinds = {"op": library.MarianConfig, "m2": library.M2M100Config, "nl": library.M2M100Config}
        config = kinds.get(family[:2], library.MBartConfig)(**shared, **layers)
    torch.manual_seed(1)
    model = library.AutoModelForSeq2SeqLM.from_config(config)
    if family.startswith("opus"):
        # As in the real models, which start from a zero vector and never write it.
        model.get_input_embeddings().weight.data[tokenizer.pad_token_id] = 0
    else:  # or it would repeat the token that it starts from
        model.get_input_embeddings().weight.data *= 0.1
    model.save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return folder


def write_translator(folder):
    """Write a T5 that is briefly trained on mostly raw MT, so that post-edits can improve it."""
    torch, library = libraries()
    tokenizer = library.AutoTokenizer.from_pretrained(write_model("t5", folder))
    model = library.AutoModelForSeq2SeqLM.from_pretrained(folder)
    optimizer = torch.optim.Adam(model.parameters(), 0.01)
    for first in [*range(0, 200, 20)] * 15:
        sources, raw, edited = map(list, zip(*ROWS[first : first + 20], strict=True))
        batch = tokenizer(
            sources, text_target=raw[:14] + edited[14:], padding=True, return_tensors="pt"
        )
        batch.labels[batch.labels == tokenizer.pad_token_id] = -100
        optimizer.zero_grad()
        model(**batch).loss.backward()
        optimizer.step()
    model.save_pretrained(folder)
    return folder


def greedy(model, sources, most=256, languages=None, **options):
    """What transformers writes, with no help from mttune."""
    _, library = libraries()
    tokenizer = library.AutoTokenizer.from_pretrained(model, **languages or {})
    options = {key: tokenizer.convert_tokens_to_ids(token) for key, token in options.items()}
    inputs = tokenizer(sources, padding=True, return_tensors="pt")
    ids = library.AutoModelForSeq2SeqLM.from_pretrained(model).generate(
        **inputs, num_beams=1, do_sample=False, max_new_tokens=most, **options
    )
    return [text.strip() for text in tokenizer.batch_decode(ids, skip_special_tokens=True)]
