"""Trains the phrase-based system on Multi30k English-German, and times and scores it.

Moses installs from no package registry, so it is not run. Its stored translation is scored here;
its times and memory are those of one earlier run on two cores of an AMD EPYC (Zen 4), which makes
those ratios a guide only.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

from bench_align import run

# With cube pruning, its fastest setting. The training time is from English-French.
MOSES_TRAINING_SECONDS = 211
MOSES_TRANSLATION_SECONDS = 26
MOSES_MEGABYTES = 970


def bleu(binary: Path, output: Path, reference: Path) -> float:
    flags = ["--metrics", "bleu", "--tokenize", "none", "--json"]
    scores = subprocess.check_output([binary, "evaluate", output, "--ref", reference, *flags])
    return float(json.loads(scores)["systems"][0]["bleu"]["score"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the vertere binary")
    parser.add_argument("data", type=Path, help="the folder with multi30k/ and moses-test2016.de")
    parser.add_argument("--unit", choices=["phrase", "word"], default="phrase")
    args = parser.parse_args()
    binary = args.binary.resolve()
    train, valid, test = (
        [args.data / f"multi30k/tok/{part}.{side}" for side in ("en", "de")]
        for part in ("train", "valid", "test2016")
    )

    with tempfile.TemporaryDirectory() as folder:
        model, output = Path(folder, "run"), Path(folder, "output")
        system = ["--arch", "phrase", "--set", f"phrase.unit={args.unit}"]
        corpora = ["--train", *train, "--valid", *valid]
        training, training_megabytes = run(
            [binary, "train", *system, *corpora, "--out", model, "--threads", "2"], output
        )
        translation, megabytes = run(
            [binary, "translate", "--model", model, "--input", test[0], "--threads", "2"], output
        )
        ours = bleu(binary, output, test[1])
    moses = bleu(binary, args.data / "moses-test2016.de", test[1])

    print(f"test2016 BLEU: vertere {ours:.2f}, Moses {moses:.2f}")
    print(f"training with tuning: {training:.1f} s, {training_megabytes:.0f} MB")
    print(f"loading and translating: {translation:.2f} s, {megabytes:.0f} MB")
    print(
        f"vertere / Moses as recorded: training {training / MOSES_TRAINING_SECONDS:.2f}, "
        f"translation {translation / MOSES_TRANSLATION_SECONDS:.2f}, "
        f"memory {megabytes / MOSES_MEGABYTES:.2f}"
    )


if __name__ == "__main__":
    main()
