"""Holds every corpus and sentence score to sacreBLEU's, on seeded random text with odd Unicode."""

import argparse
import json
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sacrebleu.metrics import BLEU, CHRF, TER

TOLERANCE = 1e-6
PIECES = [
    *["the", "The", "cat", "a", "of", "is", "it's", "1", "25", "3.5", "1,000", "..", ",,", "-"],
    *"!\"#$%&'()*+,-./:;<=>?@[\\]^_`{|}~",
    *["&amp;", "&quot;", "&lt;", "&gt;", "&amp;lt;", "<skipped>", "<SKIPPED>", "@@"],
    *["ΟΔΟΣ", "Σ", "İ", "ẞ", "ß", "ǅ", "ﬁ", "é", "e\u0301", "שלום", "مرحبا", "हिन्दी", "한글"],
    *"„“«»…–€©±°٣²Ⅷ½中文。，かカＡ１⺀㐀〇☃✓⩭⩮\u9fbb\u9fbc\U00020000😀",
    *"\u200b\u200d\u200f\u202e\u00ad\ufeff\u2060\ue000",
]
SPACES = [" "] * 40 + [""] * 20 + [*"\t\x0b\x0c\x1c\x1f\x85\xa0\u2000\u2009\u2028\u3000", "  "]


def garble(words: list[str], rng: random.Random) -> list[str]:
    """Drops, adds and moves runs of words, as a translation system would."""
    words = list(words)
    for _ in range(rng.randrange(2 + len(words) // 5)):
        start = rng.randrange(len(words) + 1)
        run = words[start : start + rng.randrange(1, 5)]
        del words[start : start + len(run)]
        place = rng.randrange(len(words) + 1)
        words[place:place] = rng.choice([run, run, [], rng.choices(PIECES, k=2)])
    return words


def versions(rng: random.Random) -> list[str]:
    """A hypothesis and two references."""
    words = [p + rng.choice(SPACES) for p in rng.choices(PIECES, k=rng.choice([0, 1, 3, 12, 30]))]
    return ["".join(garble(words, rng)) for _ in range(3)]


def ter_limits(rng: random.Random) -> Iterator[list[str]]:
    """Lines that reach the edge of TER's band, and its limits on shifts."""
    for vocabulary, lengths in [(3, [40, 35, 45]), (60, [70, 110, 30]), (9, [2, 130, 1])]:
        yield [" ".join(str(rng.randrange(vocabulary)) for _ in range(n)) for n in lengths]
    words = [str(number) for number in range(90)]
    yield [" ".join(words[cut:] + words[:cut]) for cut in (0, 30, 55)]


def cases() -> Iterator[tuple[str, list[str], Any, Any]]:
    """Our metric and flags, and sacreBLEU's corpus and sentence scorer."""
    settings: list[tuple[list[str], dict[str, Any]]] = [
        *((["--tokenize", t], {"tokenize": t}) for t in ["13a", "none", "intl", "char", "zh"]),
        *((["--smooth", s], {"smooth_method": s}) for s in ["none", "floor", "add-k"]),
        (["--lowercase"], {"lowercase": True}),
    ]
    for flags, options in settings:
        yield "bleu", flags, BLEU(**options), BLEU(**options, effective_order=True)
    for metric, flags, scorer in [
        ("chrf", [], CHRF()),
        ("chrf++", [], CHRF(word_order=2)),
        ("chrf++", ["--lowercase"], CHRF(word_order=2, lowercase=True)),
        ("ter", [], TER()),
    ]:
        yield metric, flags, scorer, scorer


def compare(binary: Path, texts: list[list[str]], folder: Path) -> int:
    """Prints each disagreement, and returns their number."""
    command = [str(binary.resolve()), "evaluate", "--json", "--sentence-level"]
    for index, lines in enumerate(texts):
        path = folder / str(index)
        path.write_text("".join(line + "\n" for line in lines), encoding="utf-8")
        command += ["--ref", str(path)] if index else [str(path)]
    failures = 0
    for metric, flags, corpus, sentence in cases():
        printed = subprocess.run(
            [*command, "--metrics", metric, *flags], capture_output=True, check=True
        )
        ours = json.loads(printed.stdout)["systems"][0][metric]
        pairs = [("the corpus", ours["score"], corpus.corpus_score(texts[0], texts[1:]).score)]
        for score, *row in zip(ours["sentences"], *texts, strict=True):
            pairs.append((ascii(row), score, sentence.sentence_score(row[0], row[1:]).score))
        for what, score, expected in pairs:
            if abs(score - expected) > TOLERANCE:
                print(f"{metric} {' '.join(flags)}: {score}, not {expected}, on {what}")
                failures += 1
    return failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--lines", type=int, default=300)
    arguments = parser.parse_args()
    rng = random.Random(arguments.seed)
    # The first line is plain, since a file's opening U+FEFF is a byte-order mark.
    rows = [["a"] * 3, *(versions(rng) for _ in range(arguments.lines)), *ter_limits(rng)]
    texts = [list(column) for column in zip(*rows, strict=True)]
    with tempfile.TemporaryDirectory() as folder:
        failures = sum(compare(arguments.binary, texts[:n], Path(folder)) for n in (2, 3))
    print(f"{failures} disagreements on {len(rows)} lines, with one reference and with two")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main()
