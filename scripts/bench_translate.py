"""Translation speed beside CTranslate2, with the same weights and two threads.

"small" is MODEL, a trained German-English Transformer, on Tatoeba's test sentences. "base" is
opus-mt-en-mg with random weights, on the first 96 lines of NTREX, with exactly 24 output tokens.

Each side is a process that has loaded the model and warmed up; the clock covers tokenising,
search and detokenising. vertere runs with its default batches. CTranslate2's back end, threads
and batches are chosen by trials, one after the other. The sides take turns, and the fastest
round of each counts.
"""

import argparse
import functools
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from instructions import parse_with_avx2_flag

THREADS = 2
BASE_LINES, BASE_TOKENS = 96, 24
BACK_ENDS = {
    "default": {},
    "MKL, packed": {"CT2_USE_MKL": "1", "CT2_USE_EXPERIMENTAL_PACKED_GEMM": "1"},
    "oneDNN": {"CT2_USE_MKL": "0"},
}
# Batches hold so many sentences, or so many source tokens.
BATCHES = [("examples", 16), ("examples", 48), ("examples", 128), ("tokens", 768)]
# Lets the other side's threads stop spinning.
PAUSE_SECONDS = 0.3

Timed = tuple[float, list[str]]


@dataclass(frozen=True)
class Task:
    model: Path | str
    exported: Path
    lines: list[str]
    precision: str
    beam: int
    # The exact number of output tokens, if it is fixed.
    tokens: int | None


@dataclass(frozen=True)
class Settings:
    back_end: str = "default"
    # Batches in parallel; the threads are shared among them.
    workers: int = THREADS
    batch: tuple[str, int] = BATCHES[0]

    def __str__(self) -> str:
        threads = f"{self.workers} x {THREADS // self.workers} threads"
        return f"{self.back_end}; {threads}; {self.batch[1]} {self.batch[0]}"


def write_random_model(real: Path, folder: Path) -> None:
    import numpy
    from safetensors.numpy import save_file

    folder.mkdir()
    for file in real.iterdir():
        shutil.copyfile(file, folder / file.name)
    config = json.loads((folder / "config.json").read_text())
    width, inner = config["d_model"], config["encoder_ffn_dim"]
    shapes = {"shared": (config["vocab_size"], width)}
    norms = []
    for stack, attentions in [("encoder", ["self"]), ("decoder", ["self", "encoder"])]:
        for layer in (f"{stack}.layers.{index}" for index in range(config[f"{stack}_layers"])):
            shapes |= {f"{layer}.fc1": (inner, width), f"{layer}.fc2": (width, inner)}
            norms += [f"{layer}.final_", *(f"{layer}.{name}_attn_" for name in attentions)]
            for name in attentions:
                for part in ["q", "k", "v", "out"]:
                    shapes[f"{layer}.{name}_attn.{part}_proj"] = (width, width)
        if config["model_type"] == "m2m_100":
            norms.append(f"{stack}.")
    random, tensors = numpy.random.default_rng(1), {}
    for name, shape in shapes.items():
        tensors[f"{name}.weight"] = (random.random(shape, numpy.float32) - 0.5) * 0.07
        tensors[f"{name}.bias"] = numpy.zeros(shape[0], numpy.float32)
    for name in norms:
        tensors[f"{name}layer_norm.weight"] = numpy.ones(width, numpy.float32)
        tensors[f"{name}layer_norm.bias"] = numpy.zeros(width, numpy.float32)
    del tensors["shared.bias"]
    save_file({f"model.{name}": it for name, it in tensors.items()}, folder / "model.safetensors")


def prepare_peer(back_end: str) -> None:
    """CTranslate2 reads these once, so each back end has a process of its own."""
    os.environ.update(BACK_ENDS[back_end], RAYON_NUM_THREADS=str(THREADS))
    # It would import these, slowly, for its converters.
    modules: dict[str, Any] = sys.modules
    modules["torch"] = modules["transformers"] = None


@functools.lru_cache(maxsize=1)
def load_peer(folder: Path, precision: str, workers: int) -> tuple[Any, Any, Any]:
    """The translator, and the functions from lines to tokens and back."""
    import ctranslate2
    import sentencepiece
    import tokenizers

    translator = ctranslate2.Translator(
        str(folder),
        compute_type="float32" if precision == "f32" else precision,
        inter_threads=workers,
        intra_threads=THREADS // workers,
    )
    translator.translate_batch([["a"] * 8] * 4, max_batch_size=2, max_decoding_length=4)
    if (folder / "source.spm").exists():
        pieces = sentencepiece.SentencePieceProcessor(model_file=str(folder / "source.spm"))
        return (
            translator,
            lambda lines: pieces.encode(lines, out_type=str, num_threads=THREADS),
            lambda tokens: "".join(tokens).replace("▁", " ").strip(),
        )
    bpe = tokenizers.Tokenizer.from_file(str(folder / "tokenizer.json"))
    return (
        translator,
        lambda lines: [it.tokens for it in bpe.encode_batch(lines)],
        bpe.decoder.decode,
    )


def run_peer(task: Task, settings: Settings) -> Timed:
    translator, encode, decode = load_peer(task.exported, task.precision, settings.workers)
    started = time.perf_counter()
    sources = encode(task.lines)
    results = translator.translate_batch(
        sources,
        beam_size=task.beam,
        batch_type=settings.batch[0],
        max_batch_size=settings.batch[1],
        min_decoding_length=task.tokens or 1,
        max_decoding_length=task.tokens or 3 * max(map(len, sources)) + 10,
    )
    texts = [decode(result.hypotheses[0]) for result in results]
    return time.perf_counter() - started, texts


class Peer:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pools = {
            name: ProcessPoolExecutor(1, context, functools.partial(prepare_peer, name))
            for name in BACK_ENDS
        }

    def run(self, task: Task, settings: Settings) -> Timed:
        time.sleep(PAUSE_SECONDS)
        return self.pools[settings.back_end].submit(run_peer, task, settings).result()

    def tuned(self, task: Task, start: Settings, with_back_ends: bool) -> Settings:
        sample = replace(task, lines=task.lines[:768], tokens=task.tokens and task.tokens // 4)
        seconds = functools.cache(lambda settings: self.run(sample, settings)[0])
        best = start
        if with_back_ends:
            best = min((replace(best, back_end=name) for name in BACK_ENDS), key=seconds)
        best = min((replace(best, batch=batch) for batch in BATCHES), key=seconds)
        return min((replace(best, workers=count) for count in [THREADS, 1]), key=seconds)


@contextmanager
def serving(command: list[str], task: Task) -> Iterator[tuple[Callable[[list[str]], Timed], int]]:
    """Keeps vertere running on a pipe, and gives the function that times it and its process id."""
    command = [*command, "--model", str(task.model), "--threads", str(THREADS)]
    command += ["--precision", task.precision, "--beam", str(task.beam), "--no-split-sentences"]
    if task.tokens:
        command += ["--min-length", str(task.tokens), "--max-length", str(task.tokens)]
    pipe = subprocess.PIPE
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=log, encoding="utf-8") as child,
    ):

        def send(lines: list[str]) -> None:
            print(*lines, sep="\n", file=child.stdin, flush=True)

        def run(lines: list[str]) -> Timed:
            assert child.stdout
            time.sleep(PAUSE_SECONDS)
            started = time.perf_counter()
            threading.Thread(target=send, args=[lines]).start()
            answers = [child.stdout.readline() for _ in lines]
            if not answers[-1]:
                log.seek(0)
                sys.exit(f"vertere failed: {log.read()}")
            return time.perf_counter() - started, [answer.rstrip("\n") for answer in answers]

        run([line[:200] for line in task.lines[:4]])
        yield run, child.pid


def compare(command: list[str], peer: Peer, task: Task, settings: Settings, rounds: int) -> str:
    # Random weights lose every number, and vertere would translate those lines again to mend them.
    with serving([*command, "--raw"] if task.tokens else command, task) as (ours, _):
        turns = [(ours(task.lines), peer.run(task, settings)) for _ in range(rounds)]
    (seconds, texts), (its_seconds, its_texts) = (min(side) for side in zip(*turns, strict=True))
    count = len(task.lines)
    same = sum(text == other for text, other in zip(texts, its_texts, strict=True))
    return (
        f"{count / seconds:,.1f} | {count / its_seconds:,.1f} | {its_seconds / seconds:.2f} | "
        f"{same / count:.0%} | {settings}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("data", type=Path, help="holds tatoeba, ntrex and opus-mt-en-mg")
    parser.add_argument("model", type=Path, help="the small model, such as demo:de-en")
    parser.add_argument("--size", nargs="+", choices=["small", "base"], default=["small", "base"])
    parser.add_argument("--precision", nargs="+", choices=["f32", "int8"], default=["f32", "int8"])
    parser.add_argument("--beam", nargs="+", type=int, default=[1, 4])
    parser.add_argument("--rounds", type=int, help="default: 3 for small, 2 for base")
    parser.add_argument("--lines", type=int, help="fewer lines, to try the script")
    parser.add_argument("--flags", default="", help="more flags for vertere translate")
    args = parse_with_avx2_flag(parser)
    command, peer = [args.binary, "translate", *args.flags.split()], Peer()

    print("| Model | Precision | Beam | vertere, lines/s | CTranslate2 | Ratio | Same | Its best |")
    print("| --- | --- | ---: | ---: | ---: | ---: | ---: | --- |")
    for size in args.size:
        with tempfile.TemporaryDirectory() as scratch:
            model, exported, tokens = args.model, Path(scratch, "exported"), None
            if size == "base":
                model, tokens = Path(scratch, "base"), BASE_TOKENS
                write_random_model(args.data / "opus-mt-en-mg", model)
                lines = (args.data / "ntrex/news.en").read_text("utf-8").splitlines()[:BASE_LINES]
            else:
                pairs = (args.data / "tatoeba/test.de-en.tsv").read_text("utf-8").splitlines()
                lines = [pair.split("\t")[0] for pair in pairs]
            export = ["export", "--model", model, "--format", "ctranslate2", "--out", exported]
            subprocess.run([args.binary, *export], check=True)
            rounds = args.rounds or (2 if size == "base" else 3)
            for precision in args.precision:
                settings = Settings()
                for beam in args.beam:
                    task = Task(model, exported, lines[: args.lines], precision, beam, tokens)
                    settings = peer.tuned(task, settings, with_back_ends=beam == args.beam[0])
                    figures = compare(command, peer, task, settings, rounds)
                    print(f"| {size} | {precision} | {beam} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
