"""Holds OPUS-MT models with random weights to `transformers`. tests/cli/pretrained.rs runs it
in an empty folder, given the binary, a folder with a real config and tokenizer, and text files.
"""

import json
import random
import shutil
import subprocess
import sys
import unicodedata
from pathlib import Path

import ctranslate2
import safetensors.torch
import torch
from transformers import GenerationConfig, MarianConfig, MarianMTModel, MarianTokenizer

BINARY, REAL, *TEXTS = sys.argv[1:]
SMALL = {"d_model": 32, "encoder_layers": 2, "decoder_layers": 2, "init_std": 0.3}
SMALL |= {f"{stack}_ffn_dim": 48 for stack in ["encoder", "decoder"]}
SMALL |= {f"{stack}_attention_heads": 4 for stack in ["encoder", "decoder"]}
STEPS = 12
# Ties, runs of unknown characters, pieces that vocab.json lacks, and work for the normaliser.
FRAGMENTS = [" ", "  ", "\t", "\xa0", "\u3000", "\u200b", "▁", "....", "000", "aaa", "!!!", "--"]
FRAGMENTS += [
    "Is",
    "|",
    "the",
    "ﬁ",
    "½",
    "…",
    "Ｔｏｍ",
    "e\u0301",
    "\u0323",
    "ｶﾞ",
    "다",
    "猫",
    "🦆",
    "म",
]


def vertere(*arguments):
    done = subprocess.run([BINARY, *map(str, arguments)], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout.split("\n")[:-1]


def write(name, lines):
    Path(name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return name


def score(folder, sources, targets):
    files = write("sources", sources), write("targets", targets)
    return [json.loads(line) for line in vertere("score", "--model", folder, "--json", *files)]


def build(name, form, dtype=torch.float32, **settings):
    """Gives the model, with its weights rounded as they are in the file."""
    folder = Path(name)
    shutil.copytree(REAL, folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    stored = json.loads((folder / "config.json").read_text()) | SMALL | settings
    stored |= {"max_length": STEPS + 2, "num_hidden_layers": 2}
    (folder / "config.json").write_text(json.dumps(stored))
    model = MarianMTModel(MarianConfig.from_pretrained(folder)).eval()
    with torch.no_grad():
        for key, tensor in [*model.named_parameters(), ("bias", model.final_logits_bias)]:
            if "embed_positions" not in key:
                # Or the decoder would repeat one token, whatever the source.
                tensor *= 4 if "encoder_attn." in key else 1
                tensor.copy_((tensor + 0.1 * torch.randn_like(tensor)).to(dtype))
    model.generation_config = GenerationConfig(
        forced_eos_token_id=0,
        **{key: stored[key] for key in stored if key.endswith("token_id") and "bos" not in key},
        **{key: stored[key] for key in ["bad_words_ids", "max_length", "num_beams"]},
    )
    state = model.state_dict()
    if dtype != torch.float32:
        state = {key: tensor.to(dtype) for key, tensor in state.items()}
    if form == "as saved today":
        model.save_pretrained(folder)
    elif form == "safetensors":
        copies = {key: tensor.clone() for key, tensor in state.items()}
        safetensors.torch.save_file(copies, folder / "model.safetensors")
    else:
        # One matrix lies transposed, in the middle of its storage.
        key = "model.encoder.layers.0.fc1.weight"
        state[key] = torch.cat([state[key].T] * 2).contiguous()[SMALL["d_model"] :].T
        path = folder / "pytorch_model.bin"
        torch.save(state, path, _use_new_zipfile_serialization=form == "zip")
    return model


def check_token_ids(lines):
    tokenizer = MarianTokenizer.from_pretrained("today")
    odd = ["".join(random.choices(FRAGMENTS, k=1 + n % 9)) for n in range(1000)]
    # vertere reads every file in NFC.
    lines += [unicodedata.normalize("NFC", line) for line in odd]
    # Scoring a long target is slow, so the target's splitter is tried on the source side.
    shutil.copytree("today", "swapped")
    shutil.copyfile("today/target.spm", "swapped/source.spm")
    for folder, side in [("today", "text"), ("swapped", "text_target")]:
        expected = tokenizer(**{side: lines})["input_ids"]
        scored = score(folder, lines, [""] * len(lines))
        for line, ids, found in zip(lines, expected, scored, strict=True):
            assert [tokenizer.encoder[piece] for piece in found["source_tokens"]] == ids, repr(line)


def check_model(folder, model, sources, targets):
    tokenizer = MarianTokenizer.from_pretrained(folder)
    batch = tokenizer(sources, text_target=targets, padding=True, return_tensors="pt")
    labels = batch.pop("labels")
    inputs = model.prepare_decoder_input_ids_from_labels(labels)
    log_probs = model(**batch, decoder_input_ids=inputs).logits.log_softmax(-1)
    expected = log_probs.gather(-1, labels[..., None])[..., 0]
    for row, ids, found in zip(expected, labels, score(folder, sources, targets), strict=True):
        wanted = row[: ids.tolist().index(0) + 1]
        torch.testing.assert_close(
            torch.tensor(found["token_log_probs"]), wanted, atol=1e-3, rtol=0
        )

    generated = model.generate(**batch, num_beams=1)
    names = [[tokenizer.decoder[id] for id in ids[1 : STEPS + 1]] for ids in generated.tolist()]
    texts = ["".join(pieces).replace("▁", " ").strip() for pieces in names]
    assert len(set(texts)) > 1, f"the output must depend on the source: {texts}"
    flags = ["--input", "sources", "--beam", 1, "--raw"]
    assert vertere("translate", "--model", folder, *flags) == texts, folder

    vertere("export", "--model", folder, "--format", "ctranslate2", "--out", f"{folder}.ct2")
    pieces = [tokenizer.tokenize(source) for source in sources]
    served = ctranslate2.Translator(f"{folder}.ct2").translate_batch(
        pieces, beam_size=1, max_decoding_length=STEPS
    )
    assert [result.hypotheses[0] for result in served] == names, folder


def give_separate_vocabularies(folder, size):
    """The target gets the first tokens, backwards, and the source gets a tag."""
    source = json.loads(Path(folder, "vocab.json").read_text())
    pieces = list(source)
    target = [*pieces[:2], *reversed(pieces[2 : size - 1]), "<pad>"]
    source[">>plt<<"] = source.pop(pieces[-2])
    Path(folder, "vocab.json").write_text(json.dumps(source))
    Path(folder, "target_vocab.json").write_text(json.dumps({p: i for i, p in enumerate(target)}))
    Path(folder, "tokenizer_config.json").write_text('{"separate_vocabs": true}')


def main():
    random.seed(1)
    torch.manual_seed(1)
    torch.set_grad_enabled(False)
    files = [Path(name).read_text(encoding="utf-8").split("\n")[:-1] for name in TEXTS]
    plain = [pair for pair in zip(*files, strict=True) if pair[0].isascii() and len(pair[1]) < 90]
    sources, targets = map(list, zip(*plain[:6], strict=True))

    untied = {"tie_word_embeddings": False, "scale_embedding": False, "decoder_start_token_id": 0}
    for name, form, dtype, settings in [
        ("today", "as saved today", torch.float32, {}),
        ("zip", "zip", torch.float32, {}),
        ("older", "older", torch.float32, {}),
        ("older-f16", "older", torch.float16, {}),
        ("f16", "safetensors", torch.float16, {"activation_function": "relu"}),
        ("untied-bf16", "zip", torch.bfloat16, untied),
    ]:
        check_model(name, build(name, form, dtype, **settings), sources, targets)

    size = 3000
    separate = {"share_encoder_decoder_embeddings": False, "decoder_vocab_size": size}
    separate |= dict.fromkeys(["pad_token_id", "decoder_start_token_id"], size - 1)
    model = build("separate", "safetensors", bad_words_ids=[[size - 1], [7]], **separate)
    give_separate_vocabularies("separate", size)
    # That tokenizer pads with the source's id, which the decoder lacks: so the targets are alike.
    check_model("separate", model, [f">>plt<< {line}" for line in sources], targets[:1] * 6)

    check_token_ids([line for lines in files for line in lines])


main()
