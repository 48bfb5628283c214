"""The peak memory of LoRA on a model of NLLB-600M's shape, with random weights. Linux only.

It takes a few steps on Multi30k, validates, and saves the merged model. M2M100's subwords stand in
for NLLB's, and the token table keeps all its rows.
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

from bench_scale import watch
from bench_translate import write_random_model

TRAIN_PAIRS, VALID_PAIRS = 2000, 40


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("data", type=Path, help="holds hub-configs and multi30k")
    parser.add_argument("--steps", type=int, default=3)
    parser.add_argument("--rank", type=int, default=16)
    parser.add_argument("--batch-tokens", type=int, default=576, help="the most in one piece")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        model, run, configs = Path(scratch, "nllb"), Path(scratch, "run"), args.data / "hub-configs"
        write_random_model(configs / "nllb-200-distilled-600M", model)
        pieces = "sentencepiece.bpe.model"
        shutil.copyfile(configs / "m2m100_418M" / pieces, model / pieces)
        command = [args.binary, "train", "--init", str(model), "--out", str(run), "--threads=2"]
        for part, count in [("train", TRAIN_PAIRS), ("valid", VALID_PAIRS)]:
            command.append(f"--{part}")
            for side in ["en", "de"]:
                lines = (args.data / f"multi30k/raw/{part}.{side}").read_bytes().splitlines(True)
                Path(scratch, f"{part}.{side}").write_bytes(b"".join(lines[:count]))
                command.append(str(Path(scratch, f"{part}.{side}")))
        command += ["--from=en", "--to=de", f"--max-steps={args.steps}"]
        command += [f"--set=train.lora_rank={args.rank}"]
        seconds, peak, _ = watch([*command, f"--set=train.batch_tokens={args.batch_tokens}"])
        last = json.loads((run / "log.jsonl").read_text().splitlines()[-1])
        rate = last["target_tokens"] / last["train_seconds"]
        checkpoint = (run / "checkpoint.safetensors").stat().st_size / 1e6
        print(f"{peak:,.0f} MB at the peak; {rate:.0f} target tokens/s; {seconds:.0f} s in all")
        print(f"a checkpoint of {checkpoint:.0f} MB")


if __name__ == "__main__":
    main()
