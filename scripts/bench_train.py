"""Training speed and peak memory of vertere against PyTorch, in alternating rounds.

Both sides start from the same weights and make one pass over the same pairs of `iwslt15-en-vi`.
PyTorch's batches are drawn from those of the whole corpus sorted by length, so they have little
padding; vertere shuffles the pairs, as it always does. The script fails unless both have the same
validation loss at the start, and about the same at the end. The rows with Muon or a sampled softmax
take other steps, so their losses are shown and not compared.
"""

import argparse
import gzip
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from instructions import parse_with_avx2_flag
from tokenizers import Tokenizer

BATCH_TOKENS, MOST_TOKENS, UNIFORM_LENGTH = 2048, 250, 16
VALID_PAIRS, WARM_UP_STEPS, VOCABULARY = 50, 2, 9728
END = 0
# The share by which the losses may differ at the start, and their falls at the end.
START_TOLERANCE, FALL_TOLERANCE = 1e-3, 0.1
MODES = ["f32", "bf16", "f32-compiled", "bf16-compiled"]
SCRIPTS = Path(__file__).resolve().parent
# A schedule that is simple to give to both sides.
SETTINGS = ["data.hold_out=0", f"train.batch_tokens={BATCH_TOKENS}", "train.accumulate=1"]
SETTINGS += ["train.schedule=inverse-sqrt", "train.warmup_steps=1", "train.learning_rate=0.001"]
SETTINGS += ["train.log_every=1", "train.validate_every=1000000"]
ADAMW = "--set=train.optimizer=adamw"
# What a new model gets by default. A fine-tuned one, as here, must ask for them.
MUON = ["--set=train.muon_steps=3", "--set=train.muon_momentum=0.9"]
SAMPLED = f"--set=train.sampled_softmax={VOCABULARY // 8}"
# Keeps freed memory in the process, as vertere's allocator does.
KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(1 << 30), "MALLOC_TRIM_THRESHOLD_": str(1 << 32)}


class Pair(NamedTuple):
    texts: tuple[str, ...]
    ids: list[list[int]]


class Round(NamedTuple):
    tokens_a_second: float
    loss: float


def run(command: list[str]) -> tuple[str, float]:
    """Gives the standard output and the peak memory in MB."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        child = subprocess.Popen(command, stdout=output, stderr=errors)
        _, status, usage = os.wait4(child.pid, 0)
        output.seek(0)
        errors.seek(0)
        if status != 0:
            sys.exit(f"{' '.join(command)} failed:\n{errors.read()}")
        return output.read(), usage.ru_maxrss / 1024


def read_pairs(files: list[Path], tokenizer: Tokenizer) -> list[Pair]:
    sides = []
    for file in files:
        content = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
        sides.append([line.strip() for line in content.decode().split("\n")])
    ids = [[[*line.ids, END] for line in tokenizer.encode_batch(side)] for side in sides]
    pairs = map(Pair, zip(*sides, strict=True), map(list, zip(*ids, strict=True)))
    return [pair for pair in pairs if all(1 < len(side) <= MOST_TOKENS for side in pair.ids)]


def sorted_batches(pairs: list[Pair]) -> list[list[Pair]]:
    batches: list[list[Pair]] = [[]]
    for pair in sorted(pairs, key=lambda pair: (len(pair.ids[1]), len(pair.ids[0]))):
        if (len(batches[-1]) + 1) * len(pair.ids[1]) > BATCH_TOKENS:
            batches.append([])
        batches[-1].append(pair)
    return batches


def write_pairs(pairs: list[Pair], stem: Path) -> None:
    for index, side in enumerate(("en", "vi")):
        text = "".join(f"{pair.texts[index]}\n" for pair in pairs)
        stem.with_suffix(f".{side}").write_text(text, "utf-8")


def write_batches(corpus: Path, folder: Path, steps: int, uniform: bool) -> None:
    """As text for vertere, and as the same ids for PyTorch."""
    tokenizer = Tokenizer.from_file(str(folder / "start/model/tokenizer.json"))
    train = read_pairs([corpus / "train.en.gz", corpus / "train.vi.gz"], tokenizer)
    valid = read_pairs([corpus / "valid.en", corpus / "valid.vi"], tokenizer)[:VALID_PAIRS]
    if uniform:
        train = [pair for pair in train if {len(side) for side in pair.ids} == {UNIFORM_LENGTH}]
        batches = sorted_batches(train)[:1] * steps
    else:
        # One from each stretch of lengths, so that a few batches stand for the corpus.
        every = sorted_batches(train)
        batches = [every[(2 * step + 1) * len(every) // (2 * steps)] for step in range(steps)]
        random.Random(1).shuffle(batches)
    write_pairs([pair for batch in batches for pair in batch], folder / "train")
    write_pairs(valid, folder / "valid")
    ids = [[pair.ids for pair in batch] for batch in batches]
    content = {"train": ids, "valid": [pair.ids for pair in valid]}
    (folder / "batches.json").write_text(json.dumps(content))


def valid_loss(binary: str, folder: Path, model: str) -> float:
    sides = [f"{folder}/valid.en", f"{folder}/valid.vi"]
    printed, _ = run([binary, "score", f"--model={folder / model}", "--json", *sides])
    lines = [json.loads(line)["token_log_probs"] for line in printed.splitlines()]
    return -statistics.fmean(log_prob for line in lines for log_prob in line)


def vertere_round(train: list[str], folder: Path, peaks: dict[str, float], name: str) -> Round:
    command = [*train, "--train", f"{folder}/train.en", f"{folder}/train.vi", "--overwrite"]
    _, peaks[name] = run([*command, f"--init={folder}/start", f"--out={folder}/timed"])
    rows = [json.loads(line) for line in (folder / "timed/log.jsonl").read_text().splitlines()]
    first, last = rows[WARM_UP_STEPS - 1], rows[-1]
    tokens, seconds = (last[key] - first[key] for key in ("target_tokens", "train_seconds"))
    return Round(tokens / seconds, valid_loss(train[0], folder, "timed"))


class Peer:
    """One mode of PyTorch, warmed up and waiting for its turn."""

    def __init__(self, arguments: list[str]) -> None:
        self.process = subprocess.Popen(
            [sys.executable, str(SCRIPTS / "torch_peer.py"), *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | KEEP_MEMORY,
        )
        (self.first_loss,) = self.answer()

    def answer(self) -> list[float]:
        line = self.process.stdout.readline() if self.process.stdout else ""
        return [float(number) for number in line.split()] or sys.exit("PyTorch's side failed")

    def round(self) -> Round:
        print(file=self.process.stdin, flush=True)
        return Round(*self.answer())

    def finish(self) -> float:
        """Gives the peak memory in MB."""
        if self.process.stdin:
            self.process.stdin.close()
        return os.wait4(self.process.pid, 0)[2].ru_maxrss / 1024


def report(rounds: dict[str, list[Round]], peaks: dict[str, float], first_loss: float) -> None:
    speeds = {name: [it.tokens_a_second for it in each] for name, each in rounds.items()}
    peers = [name for name in rounds if name.startswith("PyTorch")]
    best = max(peers, key=lambda name: statistics.median(speeds[name]))
    print(f"The validation loss starts at {first_loss:.3f}.\n")
    print("| Implementation | Target tokens/s | Against PyTorch's best | Range | Loss | Peak MB |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    for name, each in speeds.items():
        ratios = [ours / theirs for ours, theirs in zip(each, speeds[best], strict=True)]
        print(
            f"| {name} | {statistics.median(each):,.0f} | {statistics.median(ratios):.2f} "
            f"| {min(ratios):.2f} to {max(ratios):.2f} | {rounds[name][-1].loss:.3f} "
            f"| {peaks[name]:,.0f} |"
        )
    ours = first_loss - rounds["vertere"][-1].loss
    for name in [*peers, "vertere, f32"]:
        if not abs(first_loss - rounds[name][-1].loss - ours) <= FALL_TOLERANCE * ours:
            sys.exit(f"{name} and vertere did not reach the same loss")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("data", type=Path, help="the folder that holds iwslt15-en-vi")
    parser.add_argument("--config", default="transformer-tiny", help="a name in configs/")
    parser.add_argument("--set", nargs="+", default=[], help="such as transformer.dropout=0")
    parser.add_argument("--modes", nargs="+", choices=MODES, default=MODES)
    parser.add_argument("--uniform", action="store_true", help="only pairs of 16 tokens a side")
    parser.add_argument("--steps", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--threads", type=int, default=os.cpu_count())
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu", help="for both sides")
    arguments = parse_with_avx2_flag(parser)
    corpus, threads = arguments.data / "iwslt15-en-vi", str(arguments.threads)
    train = [arguments.binary, "train", "--threads", threads, "--device", arguments.device]
    train += [f"--set={setting}" for setting in [*SETTINGS, *arguments.set]]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # Code that PyTorch compiled for other instructions must not be used again.
        os.environ["TORCHINDUCTOR_CACHE_DIR"] = str(folder / "compiled")
        run(
            [*train, f"{SCRIPTS.parent}/configs/{arguments.config}.toml", f"--out={folder}/start"]
            + ["--train", f"{corpus}/train.en.gz", f"{corpus}/train.vi.gz", "--max-steps=1"]
            + [f"--set=text.vocabulary={VOCABULARY}"]
        )
        # In a process of its own, since a child's peak memory counts from that of its parent.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_batches, corpus, folder, arguments.steps, arguments.uniform).result()
        config = tomllib.loads((folder / "start/config.toml").read_text())
        arch = config["arch"]
        train += [
            f"--max-steps={arguments.steps}",
            f"--set={arch}.dropout={config[arch]['dropout']}",
        ]
        train += [f"--set=train.weight_decay={config['train']['weight_decay']}"]
        variants = {
            "vertere": [ADAMW],
            "vertere, f32": [ADAMW, "--set=train.precision=f32"],
            "vertere, sampled": [ADAMW, SAMPLED],
        }
        if config["train"]["optimizer"] != "adamw":
            variants |= {"vertere, Muon": MUON, "vertere, Muon and sampled": [*MUON, SAMPLED]}

        first_loss = valid_loss(arguments.binary, folder, "start")
        peers = {
            f"PyTorch {mode}": Peer([scratch, mode, threads, arguments.device])
            for mode in arguments.modes
        }
        for name, peer in peers.items():
            if not abs(peer.first_loss / first_loss - 1) <= START_TOLERANCE:
                sys.exit(f"{name} starts at {peer.first_loss}, and vertere at {first_loss}")
        peaks: dict[str, float] = {}
        sides: dict[str, Callable[[], Round]] = {
            name: partial(vertere_round, [*train, *flags], folder, peaks, name)
            for name, flags in variants.items()
        }
        sides |= {name: peer.round for name, peer in peers.items()}
        rounds: dict[str, list[Round]] = {name: [] for name in sides}
        for _ in range(arguments.rounds):
            for name, side in sides.items():
                rounds[name].append(side())
        peaks |= {name: peer.finish() for name, peer in peers.items()}
    report(rounds, peaks, first_loss)


if __name__ == "__main__":
    main()
