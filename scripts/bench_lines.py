"""Measures what `translate` keeps of a line, what that costs, and how well a glossary is used.

numbers   The built-in model on the lines with digits of WMT22 German-English.
capitals  The built-in model on Tatoeba sentences in capitals, in Title Case, and with one word in
          capitals.
cost      BLEU and speed of t5-small on newstest, against the binary given as --before.
speed     The built-in model on plain text, against --before, and with 100,000 terms.
terms     t5-small on the terminology set of Dinu et al. 2019, as one glossary.

Numbers and terms are judged here by rules of this script's own, which share nothing with vertere's.
"""

import argparse
import json
import random
import re
import resource
import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sacrebleu

T5 = ["--model", "hf://google-t5/t5-small", "--to", "de", "--precision", "int8", "--beam", "1"]
SHORT_WORDS = 15
SMALL = (
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen "
    "fifteen sixteen seventeen eighteen nineteen"
)
TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth"
SPELLED = {word: number for number, word in enumerate(SMALL.split())}
SPELLED |= {word: 10 * number for number, word in enumerate(TENS.split(), 2)}
SPELLED |= {word: number for number, word in enumerate(ORDINALS.split(), 1)}
SPELLED |= {"hundred": 100, "thousand": 1000}
SYMBOLS = {"€": "€|eur", "$": r"\$|dollar", "£": "£|pound", "%": "%|per ?cent", "°": "°|degree"}
UNITS = {"km": "kilomet", "cm": "centimet", "mm": "millimet", "m": "met", "kg": "kilo", "g": "gram"}
UNITS |= {"mg": "milligram", "ml": "millilit", "GB": "gigab", "MB": "megab", "V": "volt"}


def read(path: Path) -> list[str]:
    return path.read_text(encoding="utf-8").splitlines()


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(binary: Path, lines: list[str], *flags: str) -> tuple[list[str], float]:
    """The output of `translate`, on one thread, and the CPU seconds that it took."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "source.txt")
        source.write_text("\n".join(lines) + "\n", encoding="utf-8")
        command = [
            str(binary.resolve()),
            "translate",
            "--threads",
            "1",
            "--input",
            str(source),
            *flags,
        ]
        started = cpu_seconds()
        done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
        return done.stdout.splitlines(), cpu_seconds() - started


def bleu(outputs: list[str], references: list[str], lowercase: bool = False) -> float:
    return float(sacrebleu.corpus_bleu(outputs, [references], lowercase=lowercase).score)


def digit_groups(text: str) -> Counter[str]:
    """The runs of digits, with thousands joined and with a decimal sign kept as a point."""
    text = re.sub(r"(?<=\d)[.,\s](?=\d{3}(?!\d))", "", text)
    text = re.sub(r"(?<![\d.,])(\d+)[.,](\d+)(?![.,]?\d)", r"\1.\2", text)
    groups = re.findall(r"(?<![\d.])\d+\.\d+(?!\.?\d)|\d+", text)
    return Counter(group.removeprefix("0") if len(group) == 2 else group for group in groups)


def keeps_numbers(german: str, english: str) -> bool:
    lower = english.lower()
    found = digit_groups(english)
    for tens, unit in re.findall(r"([a-z]+)(?:-([a-z]+))?", lower):
        if tens in SPELLED:
            found[str(SPELLED[tens] + SPELLED.get(unit, 0))] += 1
    signs = re.findall(r"(?<![\d\s]\d )(?:^|(?<=[\s(]))[-−]\d", german)
    symbols = [name for symbol, name in SYMBOLS.items() if symbol in german]
    units = [
        rf"\d ?{unit.lower()}\b|\b{name}"
        for unit, name in UNITS.items()
        if re.search(rf"\d ?{unit}\b", german)
    ]
    return (
        not digit_groups(german) - found
        and len(re.findall(r"[-−]\d|minus", lower)) >= len(signs)
        and all(re.search(pattern, lower) for pattern in symbols + units)
    )


def numbers(args: argparse.Namespace) -> None:
    source = "newstest/2013.de" if args.tune else "wmt22/de-en.src.de"
    lines = [line for line in read(args.data / source) if re.search(r"\d", line)]
    print("| Binary | Lines | Wrong, no warning | With a warning |\n| --- | --- | --- | --- |")
    for binary in filter(None, [args.before, args.binary]):
        results: list[dict[str, Any]] = [json.loads(x) for x in run(binary, lines, "--json")[0]]
        short = [it for it in results if len(it["source"].split()) <= SHORT_WORDS]
        for part in [results, short]:
            warned = sum(bool(it["warnings"]) for it in part)
            silent = [it for it in part if not it["warnings"]]
            wrong = sum(not keeps_numbers(it["source"], it["text"]) for it in silent)
            print(f"| {binary} | {len(part)} | {wrong} | {warned} |")


def capitals(args: argparse.Namespace) -> None:
    rows = read(args.data / "tatoeba" / f"{'valid' if args.tune else 'test'}.de-en.tsv")
    sources, references = (
        [row.split("\t")[side] for row in rows[:: args.every]] for side in (0, 1)
    )
    draw = random.Random(1)

    def one_word(line: str) -> str:
        word = draw.choice([*re.finditer(r"\w{3,}", line)] or [*re.finditer(r"\w+", line)])
        return line[: word.start()] + word[0].upper() + line[word.end() :]

    def title(line: str) -> str:
        return re.sub(r"(?<![\w'’])\w", lambda letter: letter[0].upper(), line)

    forms: dict[str, tuple[Callable[[str], str], Callable[[str], bool]]] = {
        "As written": (str, lambda line: line not in (line.upper(), title(line))),
        "Capitals": (str.upper, str.isupper),
        "Title Case": (title, lambda line: line == title(line)),
        "One word": (one_word, lambda line: bool(re.search(r"\b[A-Z]{2,}\b|\b[AI]\b", line))),
    }
    print(f"| {len(sources)} lines | BLEU before | BLEU | Case kept |\n| --- | --- | --- | --- |")
    for name, (change, has_case) in forms.items():
        lines = [change(line) for line in sources]
        before = bleu(run(args.before, lines)[0], references, True) if args.before else 0
        outputs = run(args.binary, lines)[0]
        kept = sum(map(has_case, outputs)) / len(outputs)
        print(f"| {name} | {before:.2f} | {bleu(outputs, references, True):.2f} | {kept:.1%} |")


def cost(args: argparse.Namespace) -> None:
    year = "2013" if args.tune else "2014"
    sources, references = (
        read(args.data / "newstest" / f"{year}.{to}")[:: args.every] for to in ("en", "de")
    )
    for binary in (args.before, args.binary):
        outputs, seconds = run(binary, sources, *T5)
        print(f"{binary}: BLEU {bleu(outputs, references):.2f}, {seconds:.1f} s")


def speed(args: argparse.Namespace) -> None:
    lines = [row.split("\t")[0] for row in read(args.data / "tatoeba" / "test.de-en.tsv")]
    # Terms that start with the text's own words are the hardest to rule out.
    words = sorted({word for line in lines for word in re.findall(r"\w+", line)})
    terms = [f"{words[at % len(words)]} qx{at}\tterm {at}\n" for at in range(100_000)]
    with tempfile.TemporaryDirectory() as folder:
        glossary = Path(folder, "terms.tsv")
        glossary.write_text("".join(terms), encoding="utf-8")
        runs: dict[str, tuple[Path, list[str]]] = {
            "before": (args.before, []),
            "now": (args.binary, []),
            "with 100,000 terms": (args.binary, ["--glossary", str(glossary)]),
        }
        rounds = [[run(it, lines, *flags)[1] for it, flags in runs.values()] for _ in range(3)]
    for name, seconds in zip(runs, zip(*rounds, strict=True), strict=True):
        print(f"{name}: {min(seconds):.3f} s for {len(lines)} lines, the best of {len(seconds)}")


def terms(args: argparse.Namespace) -> None:
    items = [json.loads(line) for line in read(args.data / "terminology" / "iate.414.jsonl")]
    sources, references = ([item[side] for item in items] for side in ("en", "de"))
    rows = dict.fromkeys((source, target) for item in items for source, target in item["terms"])
    with tempfile.TemporaryDirectory() as folder:
        glossary = Path(folder, "terms.tsv")
        glossary.write_text("".join(f"{a}\t{b}\n" for a, b in rows), encoding="utf-8")
        for name, flags in {"without": [], "with": ["--glossary", str(glossary)]}.items():
            outputs, seconds = run(args.binary, sources, *T5, *flags)
            used = [
                any(re.search(rf"(?i)\b{re.escape(b)}\b", output) for a, b in rows if a == source)
                for item, output in zip(items, outputs, strict=True)
                for source, _ in item["terms"]
            ]
            score = bleu(outputs, references)
            print(f"{name}: {sum(used)} of {len(used)} terms, BLEU {score:.2f}, {seconds:.1f} s")


def main() -> None:
    parts = {part.__name__: part for part in (numbers, capitals, cost, speed, terms)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("binary", type=Path)
    parser.add_argument("data", type=Path, help="the folder that holds the test sets")
    parser.add_argument("part", choices=parts)
    parser.add_argument("--before", type=Path, help="an earlier binary, to compare with")
    parser.add_argument(
        "--tune", action="store_true", help="use validation text, where there is any"
    )
    parser.add_argument("--every", type=int, default=1, help="take every Nth line: capitals, cost")
    args = parser.parse_args()
    if args.part in ("cost", "speed") and not args.before:
        parser.error(f"{args.part} needs --before")
    parts[args.part](args)


if __name__ == "__main__":
    main()
