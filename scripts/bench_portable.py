"""The speed of the portable path, as a share of AVX2's on the same machine, in alternating rounds.

Training takes real batches of `iwslt15-en-vi`, and translation the built-in model on Tatoeba.
"""

import argparse
import gzip
import itertools
import json
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

CONFIGS = Path(__file__).resolve().parent.parent / "configs"
PAIRS = 10_000
WARM_UP_STEPS, STEPS = 2, 10


def run(command: list[str], isa: str) -> None:
    environment = os.environ | {"VERTERE_ISA": isa}
    subprocess.run(command, env=environment, check=True, capture_output=True)


def training(binary: str, folder: Path, config: str, precision: str, isa: str) -> float:
    """Target tokens a second."""
    command = [binary, "train", str(CONFIGS / f"{config}.toml"), f"--out={folder}/run"]
    command += ["--train", f"{folder}/train.en", f"{folder}/train.vi", "--overwrite"]
    settings = ["data.hold_out=0", "train.log_every=1", "train.batch_tokens=2048"]
    settings += ["train.accumulate=1", "train.sampled_softmax=0", f"train.precision={precision}"]
    command += [f"--set={setting}" for setting in settings]
    run([*command, f"--max-steps={WARM_UP_STEPS + STEPS}"], isa)
    rows = [json.loads(line) for line in (folder / "run/log.jsonl").read_text().splitlines()]
    first, last = rows[WARM_UP_STEPS - 1], rows[-1]
    tokens, seconds = (last[key] - first[key] for key in ("target_tokens", "train_seconds"))
    return float(tokens / seconds)


def translation(binary: str, source: Path, flags: list[str], isa: str) -> float:
    """Lines a second, with loading."""
    started = time.perf_counter()
    run([binary, "translate", f"--input={source}", *flags], isa)
    return len(source.read_bytes().splitlines()) / (time.perf_counter() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("data", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, source = Path(scratch), Path(scratch, "test.de")
        for language in ("en", "vi"):
            with gzip.open(arguments.data / f"iwslt15-en-vi/train.{language}.gz") as file:
                (folder / f"train.{language}").write_bytes(b"".join(itertools.islice(file, PAIRS)))
        pairs = (arguments.data / "tatoeba/test.de-en.tsv").read_bytes().splitlines()
        source.write_bytes(b"".join(pair.split(b"\t")[0] + b"\n" for pair in pairs))
        jobs: dict[str, Callable[[str], float]] = {}
        for config, precision in itertools.product(("transformer-tiny", "rnn"), ("f32", "auto")):
            job = partial(training, arguments.binary, folder, config, precision)
            jobs[f"train {config}, {precision}"] = job
        for flags in (["--beam=5"], ["--beam=1"], ["--beam=1", "--precision=int8"]):
            name = " ".join(["translate", *flags])
            jobs[name] = partial(translation, arguments.binary, source, flags)
        print("| Job | AVX2 | Portable | Share |\n| --- | ---: | ---: | ---: |")
        for name, speed in jobs.items():
            rounds = [(speed("avx2"), speed("portable")) for _ in range(arguments.rounds)]
            avx2, portable = (statistics.median(side) for side in zip(*rounds, strict=True))
            print(f"| {name} | {avx2:,.0f} | {portable:,.0f} | {portable / avx2:.2f} |", flush=True)


if __name__ == "__main__":
    main()
