"""Times `vertere evaluate` beside sacreBLEU on WMT22 German-English, and prints the ratios.

vertere is timed as a whole process, with start-up and reading. sacreBLEU is timed on its scoring
call alone. Each figure is the best of several runs.
"""

import argparse
import json
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from sacrebleu.metrics import BLEU, CHRF, TER

# A new scorer for each run, since sacreBLEU caches what it has tokenised.
PEERS: dict[str, Callable[[], Any]] = {
    "bleu": BLEU,
    "chrf": CHRF,
    "chrf++": partial(CHRF, word_order=2),
    "ter": TER,
}


def best_of(runs: int, score: Callable[[], float]) -> tuple[float, float]:
    """The least time in seconds, and the score."""
    results = []
    for _ in range(runs):
        start = time.perf_counter()
        value = score()
        results.append((time.perf_counter() - start, value))
    return min(results)


def our_score(command: list[str], metric: str) -> float:
    printed = subprocess.run([*command, "--metrics", metric], capture_output=True, check=True)
    return float(json.loads(printed.stdout)["systems"][0][metric]["score"])


def peer_score(metric: str, hypotheses: list[str], references: list[str]) -> float:
    return float(PEERS[metric]().corpus_score(hypotheses, [references]).score)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("data", type=Path, help="the folder that holds wmt22/")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    files = [arguments.data / "wmt22" / f"de-en.{name}.en" for name in ("hyp.Online-B", "ref.A")]
    hypotheses, references = (f.read_text(encoding="utf-8").split("\n")[:-1] for f in files)
    binary = arguments.binary.resolve()
    command = [str(binary), "evaluate", str(files[0]), "--ref", str(files[1]), "--json"]
    print("| Metric | sacreBLEU | vertere, one thread | vertere, all cores |")
    print("| --- | ---: | ---: | ---: |")
    for metric in PEERS:
        peer, expected = best_of(
            arguments.runs, partial(peer_score, metric, hypotheses, references)
        )
        cells = [metric, f"{peer * 1000:.0f} ms"]
        for threads in (["--threads", "1"], []):
            seconds, score = best_of(arguments.runs, partial(our_score, command + threads, metric))
            if abs(score - expected) > 1e-6:
                raise SystemExit(f"{metric} is {score}, but sacreBLEU gives {expected}")
            cells.append(f"{seconds * 1000:.1f} ms ({peer / seconds:.0f}x)")
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
