"""Times `vertere align` beside eflomal on the Hansards, and scores both.

Needs `pip install eflomal`. Each aligner reads the same two plain files, trains both
directions on all cores, and writes the links of every pair.
"""

import argparse
import gzip
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

Links = list[set[tuple[int, int]]]


def run(command: list[str | Path], output: Path) -> tuple[float, float]:
    """Returns the seconds and the peak megabytes of the largest process."""
    start = time.perf_counter()
    with output.open("w") as file:
        process = subprocess.Popen(command, stdout=file)
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"{command[0]} failed")
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * bytes_per_unit / 1e6


def read_links(path: Path, mark: str = "-", pairs: int | None = None) -> Links:
    with path.open() as file:
        lines = [line.split() for line in itertools.islice(file, pairs)]
    split = [[link.split(mark) for link in line if mark in link] for line in lines]
    return [{(int(i), int(j)) for i, j in line} for line in split]


def error_rate(found: Links, sure: Links, possible: Links) -> float:
    rows = list(zip(found, sure, possible, strict=True))
    hits = sum(len(a & s) + len(a & (s | p)) for a, s, p in rows)
    return 100 * (1 - hits / sum(len(a) + len(s) for a, s, _ in rows))


def split_corpus(corpus: Path, sides: list[Path], pairs: int | None) -> None:
    with (
        gzip.open(corpus, "rt", encoding="utf-8") as both,
        sides[0].open("w", encoding="utf-8") as source,
        sides[1].open("w", encoding="utf-8") as target,
    ):
        for line in itertools.islice(both, pairs):
            for file, side in zip((source, target), line.split("|||"), strict=True):
                file.write(side.strip() + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the vertere binary")
    parser.add_argument("data", type=Path, help="the folder that holds hansards/")
    parser.add_argument("--pairs", type=int, help="use only the first so many pairs")
    args = parser.parse_args()
    gold = args.data / "hansards/first447.gold"
    sure, possible = (read_links(gold, mark, args.pairs) for mark in "-?")
    beside_python = Path(sys.executable).with_name("eflomal-align")
    eflomal = beside_python if beside_python.exists() else "eflomal-align"

    with tempfile.TemporaryDirectory() as folder:
        names = ("en", "fr", "ours", "forward", "reverse", "log")
        en, fr, links, forward, reverse, log = (Path(folder, name) for name in names)
        split_corpus(args.data / "hansards/bitext.en-fr.gz", [en, fr], args.pairs)
        ours = run([args.binary.resolve(), "align", en, fr], links)
        peer = run([eflomal, "-s", en, "-t", fr, "-f", forward, "-r", reverse], log)
        our_links, one_way, other_way = (
            read_links(path, pairs=len(sure)) for path in (links, forward, reverse)
        )
    # Intersection is eflomal's best symmetrisation on this corpus.
    peer_links = [a & b for a, b in zip(one_way, other_way, strict=True)]
    for name, found, (seconds, megabytes) in (
        ("vertere", our_links, ours),
        ("eflomal", peer_links, peer),
    ):
        aer = error_rate(found, sure, possible)
        print(f"{name}: AER {aer:.2f}, {seconds:.1f} s, {megabytes:.0f} MB")
    time_ratio, memory_ratio = ours[0] / peer[0], ours[1] / peer[1]
    print(f"vertere / eflomal: time {time_ratio:.2f}, memory {memory_ratio:.2f}")


if __name__ == "__main__":
    main()
