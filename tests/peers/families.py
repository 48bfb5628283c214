"""Holds small random models of each pretrained family to `transformers`: token ids,
log-probabilities, greedy and beam output, and what `export` writes after some training.
tests/cli/families.rs runs it in an empty folder, given the binary and the folder of real data.
"""

import json
import re
import shutil
import subprocess
import sys
import unicodedata
from pathlib import Path

import sentencepiece
import torch
import transformers
from huggingface_hub import hf_hub_download

sys.dont_write_bytecode = True
sys.path.append(str(Path(__file__).parents[2] / "scripts"))
from compare_pretrained import TOLERANCE, Ours, Peer, largest_difference  # noqa: E402

BINARY, DATA = sys.argv[1], Path(sys.argv[2])
NEWS = [DATA / "ntrex" / name for name in ["news.en", "news.fr"]]
# vertere reads every file in NFC.
SIDES = [unicodedata.normalize("NFC", it.read_text("utf-8")).split("\n")[:-1] for it in NEWS]
SOURCES, TARGETS = (side[:10] for side in SIDES)
PIECES = 1500
T5 = {"d_model": 32, "d_ff": 48, "d_kv": 12, "num_heads": 3, "num_layers": 3}
T5 |= {"num_decoder_layers": 2, "relative_attention_max_distance": 20}
FAIRSEQ = {"d_model": 32, "encoder_layers": 2, "decoder_layers": 2, "num_hidden_layers": 2}
FAIRSEQ |= {f"{stack}_ffn_dim": 48 for stack in ["encoder", "decoder"]}
FAIRSEQ |= {f"{stack}_attention_heads": 4 for stack in ["encoder", "decoder"]}
# With scaled and tied embeddings, a random model may say one word again and again, whatever
# the source.
NO_REPEATS = {"no_repeat_ngram_size": 2}


def vertere(*arguments):
    done = subprocess.run([BINARY, *map(str, arguments)], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr


def edit(path, **changes):
    old = json.loads(path.read_text()) if path.exists() else {}
    path.write_text(json.dumps(old | changes))


def from_hub(name, repository, *files):
    Path(name).mkdir()
    for file in ["config.json", "generation_config.json", *files]:
        shutil.copyfile(hf_hub_download(repository, file), Path(name, file))
    return Path(name)


def from_data(name, folder):
    shutil.copytree(DATA / folder, name, copy_function=shutil.copyfile)
    Path(name).chmod(0o755)
    return Path(name)


def train_pieces(path, more=(), **settings):
    """For the families whose own are not at hand."""
    with path.open("wb") as file:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter([*SIDES[0][:400], *SIDES[1][:400], *more]),
            model_writer=file,
            vocab_size=PIECES,
            minloglevel=2,
            **settings,
        )


def add_weights(folder, sizes, search, own_head=False, shard_size="1GB"):
    """Random ones, under which the output depends on the source and often ends by itself."""
    edit(folder / "config.json", **sizes)
    edit(folder / "generation_config.json", **{"max_length": 14} | search)
    config = transformers.AutoConfig.from_pretrained(folder)
    model = transformers.AutoModelForSeq2SeqLM.from_config(config, dtype="float32")
    if own_head:
        model.lm_head.weight = torch.nn.Parameter(torch.empty_like(model.lm_head.weight))
    for name, tensor in model.named_parameters():
        if "norm.weight" in name or "layernorm_embedding.weight" in name:
            tensor.normal_(1, 0.2)
        elif "embed_positions" not in name or config.model_type != "marian":
            tensor.normal_(
                0, 0.3 if re.search("encoder_attn|EncDec|lm_head|relative", name) else 0.2
            )
    if hasattr(model, "final_logits_bias"):
        model.final_logits_bias.normal_(0, 0.1)
    model.lm_head.weight[config.eos_token_id] *= 3
    # The configs stay as their authors wrote them.
    model.save_pretrained("saved", max_shard_size=shard_size)
    for file in Path("saved").glob("model*"):
        file.rename(folder / file.name)


def check_token_ids(ours, peer):
    lines = SIDES[0] + SIDES[1]
    expected = peer.tokenizer([peer.prefix + line for line in lines], verbose=False)["input_ids"]
    vocabulary = peer.tokenizer.get_vocab()
    for line, ids, found in zip(lines, expected, ours.score(lines, [""] * len(lines)), strict=True):
        assert [vocabulary[piece] for piece in found["source_tokens"]] == ids, (ours.model, line)


def plain(text):
    """A random model writes line breaks, and bytes that are no characters."""
    return "".join(text.replace("\ufffd", "").split())


def check_outputs(ours, peer, forced, task):
    generation = peer.model.generation_config
    forced = peer.tokenizer.convert_tokens_to_ids(forced) if forced else None
    given = int(forced is not None)
    scored, expected = ours.score(SOURCES, TARGETS), peer.log_probs(SOURCES, TARGETS)
    difference = largest_difference(scored, expected, given)
    assert difference < TOLERANCE, (ours.model, difference)

    # vertere gives no padding and no second start marker, and at least one token.
    markers = {generation.pad_token_id, generation.decoder_start_token_id}
    banned = [*(markers - {generation.eos_token_id}), *(generation.suppress_tokens or [])]
    settings = {"forced_bos_token_id": forced, "suppress_tokens": banned} | task
    settings["min_length"] = max(generation.min_length or 0, given + 2)
    greedy = peer.generate(SOURCES, **settings | {"num_beams": 1})
    beam = peer.generate(SOURCES, **settings)
    for expected, flags in [(greedy, ["--beam", "1"]), (beam, [])]:
        found = ours.translate(SOURCES, *flags)
        assert list(map(plain, found)) == list(map(plain, expected)), (ours, flags, found, expected)
    return greedy, beam


def check(folder, flags, forced=None, task=None, tunes=True, **peer_settings):
    ours, peer = Ours(BINARY, str(folder), flags), Peer(str(folder), **peer_settings)
    check_token_ids(ours, peer)
    greedy, beam = check_outputs(ours, peer, forced, task or {})
    assert len(set(greedy)) > 1 and greedy != beam, f"{folder} tests too little: {greedy}"
    print(folder, "agrees", flush=True)
    if not tunes:
        return
    run, back = f"{folder}.run", f"{folder}.back"
    training = ["--train", "sources", "targets", "--max-steps", 3, "--out", run, *flags]
    for setting in ["data.hold_out=0", "train.learning_rate=0.01", "train.warmup_steps=1"]:
        training += ["--set", setting]
    vertere("train", "--init", folder, *training)
    vertere("export", "--model", run, "--format", "transformers", "--out", back)
    # With no flags, since the tuned model remembers them.
    tuned = check_outputs(Ours(BINARY, run), Peer(back, **peer_settings), forced, task or {})
    assert tuned != (greedy, beam), f"training left {folder} as it was"


def check_t5():
    task = {"num_beams": 4, "early_stopping": True, "max_length": 14}
    phrase = "translate English to French: "
    tasks = {"task_specific_params": {"translation_en_to_fr": task | {"prefix": phrase}}}
    folder = from_hub("t5", "google-t5/t5-small", "tokenizer.json", "tokenizer_config.json")
    add_weights(folder, T5 | tasks, {})
    check(folder, ["--to", "fr"], task=task, prefix=phrase)

    folder = from_hub("flan", "google/flan-t5-small", "tokenizer.json", "tokenizer_config.json")
    add_weights(folder, T5, {"num_beams": 3}, own_head=True, shard_size="1MB")
    check(folder, ["--prefix", "Say it:"], prefix="Say it: ")

    # As the real ones do, these have pieces for bytes, which transformers would spell out.
    search = {"num_beams": 3, "early_stopping": "never", "suppress_tokens": [*range(3, 262)]}
    folder = from_hub("mt5", "google/flan-t5-small")
    pieces = {"pad_id": 0, "eos_id": 1, "unk_id": 2, "bos_id": -1, "byte_fallback": True}
    train_pieces(folder / "spiece.model", **pieces)
    edit(folder / "tokenizer_config.json", extra_ids=0)
    sizes = T5 | {"model_type": "mt5", "vocab_size": PIECES + 12, "task_specific_params": None}
    add_weights(folder, sizes, search, own_head=True)
    check(folder, [])

    folder = from_hub("madlad", "google/flan-t5-small")
    pieces = {"unk_id": 0, "pad_id": 1, "pad_piece": "<s>", "eos_id": 2, "bos_id": -1}
    # transformers takes id 2 for any T5's unknown token, and here that is the end marker. So no
    # character may be unknown.
    alphabet = " ".join(sorted(set("".join(SIDES[0] + SIDES[1]))))
    pieces |= {"more": [alphabet], "character_coverage": 1.0}
    train_pieces(folder / "spiece.model", user_defined_symbols=["<2de>", "<2fr>"], **pieces)
    edit(folder / "tokenizer_config.json", extra_ids=0, pad_token="<s>")
    markers = {"pad_token_id": 1, "eos_token_id": 2, "decoder_start_token_id": 0}
    sizes = T5 | markers | {"vocab_size": PIECES, "task_specific_params": None}
    add_weights(folder, sizes, markers | {"num_beams": 3, "suppress_tokens": [3, 4]}, own_head=True)
    check(folder, ["--to", "fr"], prefix="<2fr> ")


def check_bart():
    search = {"min_length": 6, "no_repeat_ngram_size": 2}
    for name, files in [
        ("bart", ["tokenizer.json"]),
        ("bart-merges", ["vocab.json", "merges.txt"]),
    ]:
        folder = from_hub(name, "facebook/bart-large-cnn", *files)
        add_weights(folder, FAIRSEQ, search)
        check(folder, [], forced="<s>", tunes=name == "bart")


def check_tagged(folder, languages, tag):
    """With the files as they are, and then with the `tokenizer.json` that is made of them."""
    settings = dict(zip(["src_lang", "tgt_lang"], languages, strict=True))
    flags = ["--from", "en", "--to", "fr"]
    check(folder, flags, forced=tag, **settings)
    transformers.AutoTokenizer.from_pretrained(folder).save_pretrained(folder)
    if (folder / "tokenizer.json").exists():
        check(folder, flags, forced=tag, tunes=False, **settings)


def check_multilingual():
    folder = from_data("mbart", "hub-configs/mbart-large-50-many-to-many-mmt")
    train_pieces(folder / "sentencepiece.bpe.model")
    add_weights(folder, FAIRSEQ | {"vocab_size": PIECES + 54}, {})
    check_tagged(folder, ["en_XX", "fr_XX"], "fr_XX")

    folder = from_data("nllb", "hub-configs/nllb-200-distilled-600M")
    train_pieces(folder / "sentencepiece.bpe.model", model_type="bpe")
    added = json.loads((folder / "tokenizer_config.json").read_text())["added_tokens_decoder"]
    moved = {int(id) - (256000 - PIECES) * (int(id) > 3): token for id, token in added.items()}
    edit(folder / "tokenizer_config.json", added_tokens_decoder=moved)
    add_weights(folder, FAIRSEQ | {"vocab_size": PIECES + 206}, {"num_beams": 3} | NO_REPEATS)
    check_tagged(folder, ["eng_Latn", "fra_Latn"], "fra_Latn")

    folder = from_data("m2m100", "hub-configs/m2m100_418M")
    add_weights(folder, FAIRSEQ, {"length_penalty": 0.6} | NO_REPEATS)
    check_tagged(folder, ["en", "fr"], "__fr__")


def check_marian():
    """marian.py has its many forms of files. This is for its search, and for the export."""
    folder = from_data("marian", "opus-mt-en-mg")
    config = json.loads((folder / "config.json").read_text())
    search = {key: config[key] for key in config if key.endswith("token_id") and "bos" not in key}
    search |= {"num_beams": 4, "length_penalty": 1.5, "forced_eos_token_id": 0}
    search |= {"no_repeat_ngram_size": 1}
    add_weights(folder, FAIRSEQ, search)
    check(folder, [])


def main():
    torch.set_grad_enabled(False)
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    for name, lines in [("sources", SOURCES), ("targets", TARGETS)]:
        Path(name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    for name in sys.argv[3:] or ["t5", "bart", "multilingual", "marian"]:
        torch.manual_seed(1)
        globals()[f"check_{name}"]()


main()
