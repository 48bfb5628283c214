"""Pretrained models beside CTranslate2, with the same weights and two threads.

t5:      t5-small on the first 400 lines of newstest2014, English to German.
bart:    bart-large-cnn on the first 8 CNN articles that fit its 1,024 positions, with its own
         settings for search.
quality: vertere alone on all of newstest2014, for the BLEU that int8 loses.

Each side is a process that has loaded the model and warmed up; the clock covers tokenising,
search and detokenising. vertere has --raw and its default batches. CTranslate2's back end, threads
and batches are chosen by trials on the validation text. The sides take turns, and the fastest round
of each counts. CTranslate2's peak memory leaves out what Python took before it loaded the model.
"""

import argparse
import functools
import json
import math
import multiprocessing
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bench_translate import BACK_ENDS, PAUSE_SECONDS, THREADS, Settings, Task, prepare_peer, serving


@dataclass(frozen=True)
class Model:
    repository: str
    flags: list[str]
    # What CTranslate2 must be told, and vertere reads from the model's config.
    prefix: str
    forced: list[str]
    search: dict[str, int]


T5 = Model(
    "google-t5/t5-small",
    # So that both sides stop a loop at the same length.
    ["--to", "de", "--max-length-ratio", "100"],
    "translate English to German: ",
    [],
    {"max_decoding_length": 299},
)
BART = Model(
    "facebook/bart-large-cnn",
    [],
    "",
    ["<s>"],
    {
        "min_decoding_length": 55,
        "max_decoding_length": 141,
        "length_penalty": 2,
        "no_repeat_ngram_size": 3,
    },
)
BART_POSITIONS = 1024


@dataclass(frozen=True, order=True)
class Round:
    seconds: float
    texts: list[str]
    peak_megabytes: float


def megabytes(field: str, process: int | str = "self") -> float:
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) * 1024 / 1e6


def converted(model: Model, precision: str, cache: Path) -> Path:
    """In the precision that it will run in, so that CTranslate2 never holds a larger copy."""
    folder = cache / f"{model.repository.split('/')[1]}-{precision}"
    if not (folder / "tokenizer.json").exists():
        command = [sys.executable, "-m", "ctranslate2.converters.transformers", "--force"]
        command += ["--model", model.repository, "--output_dir", str(folder)]
        command += ["--quantization", "float32" if precision == "f32" else precision]
        subprocess.run([*command, "--copy_files", "tokenizer.json"], check=True, stdout=sys.stderr)
    return folder


def read_tokenizer(folder: Path) -> Any:
    import tokenizers

    return tokenizers.Tokenizer.from_file(str(folder / "tokenizer.json"))


@functools.cache
def load_peer(folder: Path, workers: int) -> tuple[Any, Any, float]:
    """The translator, its tokenizer, and the memory that was taken before them."""
    import ctranslate2

    before = megabytes("VmRSS")
    translator = ctranslate2.Translator(
        str(folder), inter_threads=workers, intra_threads=THREADS // workers
    )
    translator.translate_batch([["a"] * 8] * 4, max_batch_size=2, max_decoding_length=4)
    return translator, read_tokenizer(folder), before


def run_peer(model: Model, task: Task, settings: Settings) -> Round:
    translator, tokenizer, before = load_peer(task.exported, settings.workers)
    started = time.perf_counter()
    sources = tokenizer.encode_batch([model.prefix + line for line in task.lines])
    results = translator.translate_batch(
        [source.tokens for source in sources],
        [model.forced] * len(sources) if model.forced else None,
        beam_size=task.beam,
        batch_type=settings.batch[0],
        max_batch_size=settings.batch[1],
        **model.search,
    )
    ids = [[tokenizer.token_to_id(token) or 0 for token in it.hypotheses[0]] for it in results]
    texts = [text.strip() for text in tokenizer.decode_batch(ids)]
    return Round(time.perf_counter() - started, texts, megabytes("VmHWM") - before)


def warm_up(task: Task, settings: Settings) -> None:
    load_peer(task.exported, settings.workers)


@contextmanager
def peer(model: Model, task: Task, settings: Settings) -> Iterator[Callable[[float | None], Round]]:
    """A new process, so that its peak memory is that of these settings."""
    with multiprocessing.get_context("spawn").Pool(1, prepare_peer, [settings.back_end]) as pool:
        pool.apply(warm_up, (task, settings))

        def run(most_seconds: float | None) -> Round:
            time.sleep(PAUSE_SECONDS)
            return pool.apply_async(run_peer, (model, task, settings)).get(most_seconds)

        yield run


def best_settings(model: Model, task: Task, start: Settings, with_back_ends: bool) -> Settings:
    """Tries one setting after the other on `task`, and remembers each trial beside the model."""
    sizes = [1, 2, 4] if model is BART else [24, 48, 96] if task.beam == 1 else [12, 24, 48]
    # Lines of middling length, since a batch of the real text holds lines of like length.
    count = min(THREADS * sizes[-1], len(task.lines))
    lines = sorted(task.lines, key=len)[(len(task.lines) - count) // 2 :][:count]
    record = task.exported / "trials.json"
    trials = json.loads(record.read_text()) if record.exists() else {}

    times: list[float] = []

    def seconds(settings: Settings) -> float:
        key = f"beam {task.beam}; {count} lines; {settings}"
        if key not in trials:
            with peer(model, replace(task, lines=lines), settings) as run:
                try:
                    # It is given up once it has lost, since some back ends take ten times as long.
                    found = run(min(times, default=None))
                    trials[key] = {"seconds": found.seconds, "megabytes": found.peak_megabytes}
                except multiprocessing.TimeoutError:
                    trials[key] = {}
            record.write_text(json.dumps(trials, indent=1))
        times.append(trials[key].get("seconds", math.inf))
        return times[-1]

    best = replace(start, batch=("examples", sizes[1]))
    if with_back_ends:
        best = min((replace(best, back_end=name) for name in BACK_ENDS), key=seconds)
        best = min((replace(best, workers=workers) for workers in [THREADS, 1]), key=seconds)
    return min((replace(best, batch=("examples", size)) for size in sizes), key=seconds)


def news(data: Path, year: int, count: int | None) -> tuple[list[str], list[str]]:
    sides = ((data / f"newstest/{year}.{side}").read_text("utf-8") for side in ["en", "de"])
    sources, references = (text.removesuffix("\n").split("\n")[:count] for text in sides)
    return sources, references


def articles(file: Path, tokenizer: Any, count: int) -> tuple[list[str], list[str]]:
    records = [json.loads(line) for line in file.read_text("utf-8").rstrip("\n").split("\n")]
    pairs = [[" ".join(it[key].split()) for key in ["article", "highlights"]] for it in records]
    whole = [pair for pair in pairs if len(tokenizer.encode(pair[0]).ids) <= BART_POSITIONS]
    return [pair[0] for pair in whole[:count]], [pair[1] for pair in whole[:count]]


def describe(rounds: list[Round], references: list[str]) -> str:
    import sacrebleu

    best, peak = min(rounds), max(it.peak_megabytes for it in rounds)
    bleu = sacrebleu.corpus_bleu(best.texts, [references]).score
    return f"{len(references) / best.seconds:.3g} · {bleu:.2f} · {peak:,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("binary")
    parser.add_argument("data", type=Path, help="holds newstest and cnn")
    parser.add_argument("mode", choices=["t5", "bart", "quality"])
    parser.add_argument("--precision", nargs="+", choices=["f32", "int8"])
    parser.add_argument("--beam", nargs="+", type=int)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--lines", type=int, help="another number of lines or articles")
    parser.add_argument("--valid", action="store_true", help="use the validation text, for tuning")
    parser.add_argument("--alone", action="store_true", help="leave CTranslate2 out")
    parser.add_argument("--flags", default="", help="more flags for vertere translate")
    parser.add_argument(
        "--cache",
        type=Path,
        default=Path.home() / ".cache/vertere/bench-pretrained",
        help="for converted models and CTranslate2's trials; empty it on other hardware",
    )
    args = parser.parse_args()
    model, is_quality = BART if args.mode == "bart" else T5, args.mode == "quality"
    command = [args.binary, "translate", "--raw", *model.flags, *args.flags.split()]
    if model is BART:
        tokenizer = read_tokenizer(converted(model, "int8", args.cache))
        valid = articles(args.data / "cnn/valid.jsonl", tokenizer, args.lines or 8)
        test = articles(args.data / "cnn/test.jsonl", tokenizer, args.lines or 8)
    else:
        count = args.lines or (None if is_quality else 400)
        valid, test = news(args.data, 2013, count), news(args.data, 2014, count)
    lines, references = valid if args.valid else test

    print("Each side: lines a second · BLEU · peak MB\n")
    print("| Precision | Beam | vertere | CTranslate2 | Ratio | Each round | Its best |")
    print("| --- | ---: | ---: | ---: | ---: | --- | --- |")
    for precision in args.precision or (["int8"] if model is BART else ["f32", "int8"]):
        settings, beams = Settings(), args.beam or ([4] if model is BART else [1, 4])
        for beam in beams:
            task = Task(f"hf://{model.repository}", Path(), lines, precision, beam, None)
            with serving(command, task) as (translate, process):
                if args.alone or is_quality:
                    alone = Round(*translate(lines), megabytes("VmHWM", process))
                    print(f"| {precision} | {beam} | {describe([alone], references)} |", flush=True)
                    continue
                task = replace(task, exported=converted(model, precision, args.cache))
                trial = replace(task, lines=valid[0])
                settings = best_settings(model, trial, settings, with_back_ends=beam == beams[0])
                ours, its = [], []
                with peer(model, task, settings) as run:
                    for _ in range(args.rounds):
                        ours.append(Round(*translate(lines), megabytes("VmHWM", process)))
                        its.append(run(None))
            each = ", ".join(f"{b.seconds / a.seconds:.2f}" for a, b in zip(ours, its, strict=True))
            print(
                f"| {precision} | {beam} | {describe(ours, references)} | "
                f"{describe(its, references)} | {min(its).seconds / min(ours).seconds:.2f} | "
                f"{each} | {settings} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
