"""Holds real pretrained models to `transformers`: log-probabilities, greedy and beam output.

It prints a table, and fails if a log-probability is off by more than 1e-3, or if greedy output
differs on more than 1% of the lines or 10% of the articles.
"""

import argparse
import hashlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
import transformers

TOLERANCE = 1e-3
BATCH = 25
T5_MODELS = ["google-t5/t5-small", "google/flan-t5-small", "google/flan-t5-base"]
BART = "facebook/bart-large-cnn"


class Peer:
    """A model in `transformers`, and what it is asked for."""

    def __init__(self, name: str, prefix: str = "", **tokenizer_settings: str) -> None:
        self.tokenizer = transformers.AutoTokenizer.from_pretrained(name, **tokenizer_settings)
        self.model = transformers.AutoModelForSeq2SeqLM.from_pretrained(name, dtype="float32")
        self.model.eval()
        self.prefix = prefix

    def batches(self, sources: list[str]) -> Iterator[tuple[list[int], Any]]:
        """The places of sources of like length, and their tokens."""
        order = sorted(range(len(sources)), key=lambda place: len(sources[place]))
        size = 1 if max(map(len, sources)) > 1000 else BATCH
        for start in range(0, len(order), size):
            places = order[start : start + size]
            texts = [self.prefix + sources[place] for place in places]
            yield places, self.tokenizer(texts, padding=True, return_tensors="pt")

    def log_probs(self, sources: list[str], targets: list[str]) -> list[list[float]]:
        """Of each token of each target, whatever the tokenizer adds included."""
        found: list[list[float]] = [[] for _ in sources]
        for places, batch in self.batches(sources):
            texts = [targets[place] for place in places]
            labels = self.tokenizer(text_target=texts, padding=True, return_tensors="pt")
            ids = labels["input_ids"]
            start = torch.full_like(ids[:, :1], self.model.generation_config.decoder_start_token_id)
            with torch.no_grad():
                logits = self.model(**batch, decoder_input_ids=torch.cat([start, ids[:, :-1]], 1))
            chosen = logits.logits.log_softmax(-1).gather(-1, ids[..., None])[..., 0]
            for place, row, mask in zip(places, chosen, labels["attention_mask"], strict=True):
                found[place] = row[: int(mask.sum())].tolist()
        return found

    def generate(self, sources: list[str], **settings: Any) -> list[str]:
        found = [""] * len(sources)
        for places, batch in self.batches(sources):
            for place, ids in zip(places, self.model.generate(**batch, **settings), strict=True):
                found[place] = self.tokenizer.decode(
                    ids, skip_special_tokens=True, clean_up_tokenization_spaces=False
                ).strip()
        return found


@dataclass
class Ours:
    """A model in vertere, and the flags that say what it is asked for."""

    binary: str
    model: str
    flags: list[str] = field(default_factory=list)

    def run(self, command: str, flags: list[str], *files: list[str]) -> list[str]:
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, str(number)) for number in range(len(files))]
            for path, lines in zip(paths, files, strict=True):
                path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
            arguments = [self.binary, command, "--model", self.model, *self.flags, *flags]
            done = subprocess.run([*arguments, *paths], capture_output=True, encoding="utf-8")
        if done.returncode != 0:
            sys.exit(f"{' '.join(arguments)}\n{done.stderr}")
        return done.stdout.split("\n")[:-1]

    def score(self, sources: list[str], targets: list[str]) -> list[Any]:
        return [json.loads(line) for line in self.run("score", ["--json"], sources, targets)]

    def translate(self, sources: list[str], *flags: str) -> list[str]:
        return self.run("translate", ["--raw", *flags, "--input"], sources)


def largest_difference(scored: list[Any], expected: list[list[float]], forced: int) -> float:
    """vertere takes the `forced` tokens at the start of a target as given."""
    rows = zip(scored, expected, strict=True)
    pairs = (zip(ours["token_log_probs"], row[forced:], strict=True) for ours, row in rows)
    return max(float(abs(a - b)) for row in pairs for a, b in row)


def peer_results(name: str, pairs: list[list[str]], beams: int, cache: Path | None) -> Any:
    """Beam search takes the first `beams` sources."""
    key = json.dumps([transformers.__version__, name, pairs, beams]).encode()
    path = cache and cache / f"{hashlib.sha256(key).hexdigest()[:16]}.json"
    if path and path.exists():
        return json.loads(path.read_text())
    peer, (sources, targets) = Peer(name), pairs
    settings = {}
    if name != BART:
        settings = dict(peer.model.config.task_specific_params["translation_en_to_de"])
        peer.prefix = settings.pop("prefix")
    greedy = {"num_beams": 1, "early_stopping": False, "length_penalty": 1.0}
    results = {
        "log_probs": peer.log_probs(sources, targets),
        "greedy": peer.generate(sources, **settings | greedy),
        "beam": peer.generate(sources[:beams], **settings) if beams else [],
    }
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(results))
    return results


def compare(name: str, pairs: list[list[str]], beams: int, options: argparse.Namespace) -> bool:
    expected, (sources, targets) = peer_results(name, pairs, beams, options.cache), pairs
    ours = Ours(options.binary, f"hf://{name}", [] if name == BART else ["--to", "de"])
    scored = ours.score(sources, targets)
    difference = largest_difference(scored, expected["log_probs"], forced=int(name == BART))
    found = {"greedy": ours.translate(sources, "--beam", "1")}
    found["beam"] = ours.translate(sources[:beams]) if beams else []
    same = {}
    for search, lines in found.items():
        differing = [(a, b) for a, b in zip(lines, expected[search], strict=True) if a != b]
        same[search] = len(lines) - len(differing)
        for own, theirs in differing:
            print(f"{search}:\n  vertere      {own}\n  transformers {theirs}", file=sys.stderr)
    counts = [f"{same[search]} of {len(lines)}" for search, lines in found.items()]
    print(f"| `{name}` | {difference:.1e} | {' | '.join(counts)} |", flush=True)
    share = 90 if name == BART else 99
    return difference <= TOLERANCE and 100 * same["greedy"] >= share * len(sources)


def first_lines(path: Path, count: int) -> list[str]:
    return path.read_text(encoding="utf-8").split("\n")[:count]


def articles(data: Path, count: int, words: int) -> list[list[str]]:
    """The first articles with their highlights, each cut to fit the model."""
    tokenizer = transformers.AutoTokenizer.from_pretrained(BART)
    rows = [json.loads(line) for line in first_lines(data / "cnn/test.jsonl", count)]
    sources = []
    for row in rows:
        kept = row["article"].split()[:words]
        while len(tokenizer(" ".join(kept), verbose=False)["input_ids"]) > 1024:
            del kept[-10:]
        sources.append(" ".join(kept))
    return [sources, [" ".join(row["highlights"].split()) for row in rows]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("data", type=Path, help="the folder that holds newstest and cnn")
    parser.add_argument("--models", nargs="+", default=[*T5_MODELS, BART])
    parser.add_argument("--lines", type=int, default=200)
    parser.add_argument("--articles", type=int, default=10)
    parser.add_argument("--words", type=int, default=1024, help="the most of an article")
    parser.add_argument("--beam-lines", type=int, default=25)
    parser.add_argument("--beam-articles", type=int, default=1)
    parser.add_argument("--cache", type=Path, help="keeps the results of transformers")
    options = parser.parse_args()
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()

    print("| Model | Largest difference | Same greedy output | Same beam output |")
    print("| --- | --- | --- | --- |")
    news = [first_lines(options.data / f"newstest/2014.{it}", options.lines) for it in ["en", "de"]]
    passed = []
    for name in options.models:
        if name == BART:
            pairs = articles(options.data, options.articles, options.words)
            passed.append(compare(name, pairs, options.beam_articles, options))
        else:
            passed.append(compare(name, news, options.beam_lines, options))
    sys.exit(0 if all(passed) else "vertere and transformers differ by more than is allowed")


if __name__ == "__main__":
    main()
