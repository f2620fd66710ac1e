"""Fuzz the readers of users' files. The exit status is 1 if there is any finding."""

import argparse
import hashlib
import json
import random
import re
import time
from collections import Counter
from pathlib import Path

from fuzz.child import Child
from fuzz.mutations import mutated
from fuzz.readers import READERS
from fuzz.samples import Files, write


def main() -> int:
    parser = argparse.ArgumentParser("python -m fuzz", description=__doc__)
    parser.add_argument("--reader", nargs="+", choices=READERS, default=list(READERS))
    parser.add_argument("--minutes", type=float, default=10, help="for each reader")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("runs/fuzz"), help="where findings go")
    parser.add_argument("--replay", type=Path, nargs="+", metavar="FINDING", help="read it again")
    options = parser.parse_args()
    if options.replay:
        return int(sum(map(replay, options.replay)) > 0)
    print(f"{'reader':10}{'tried':>11}{'read':>11}{'refused':>11}{'findings':>11}", flush=True)
    findings = 0
    for name in options.reader:
        counts = fuzz(name, options.minutes, options.seed, options.out)
        row = counts.total(), counts["read"], counts["refused"], counts["finding"]
        print(f"{name:10}{''.join(f'{count:11,}' for count in row)}", flush=True)
        findings += counts["finding"]
    return int(findings > 0)


def fuzz(name: str, minutes: float, seed: int, out: Path) -> Counter[str]:
    """Count the outcomes of one reader's mutated samples, and save a finding of each kind."""
    reader, rng = READERS[name], random.Random(f"{name} {seed}")
    samples, counts, kinds = reader.samples(), Counter[str](), set()
    words = sorted({word for sample in samples for word in sample.words()})
    descendants = list(samples)  # and every input that reached a new line of fxto
    with Child(name) as child:
        for sample in samples:
            verdict = child.read(sample.main, sample.files())
            if verdict.outcome != "read" or reader.leaves_folder(sample.files()):
                raise SystemExit(f"{name}: the sample {sample.main} is unfit: {verdict.text}")
        end = time.monotonic() + 60 * minutes
        while time.monotonic() < end:
            sample = mutated(rng.choice(rng.choice([samples, descendants])), words, rng)
            if reader.leaves_folder(files := sample.files()):
                continue
            verdict = child.read(sample.main, files)
            counts[verdict.outcome] += 1
            if verdict.outcome != "finding":
                descendants += [sample] * verdict.is_new
            elif verdict.kind not in kinds:
                kinds.add(verdict.kind)
                folder = out / f"{name}-{hashlib.sha256(verdict.kind.encode()).hexdigest()[:6]}"
                save(folder, name, sample.main, files, verdict.text)
                print(f"  {folder}: {verdict.kind}", flush=True)
    return counts


def save(folder: Path, reader: str, main: str, files: Files, text: str) -> None:
    write(folder / "input", files)
    (folder / "finding.json").write_text(json.dumps({"reader": reader, "main": main}))
    (folder / "finding.txt").write_text(text, errors="backslashreplace")


def replay(folder: Path) -> bool:
    """Read a saved input again, and tell whether it is still a finding."""
    saved, inputs = json.loads((folder / "finding.json").read_text()), folder / "input"
    files = {str(f.relative_to(inputs)): f.read_bytes() for f in inputs.rglob("*") if f.is_file()}
    with Child(saved["reader"]) as child:
        verdict = child.read(saved["main"], files)
    print(f"{folder}: {verdict.outcome}", re.sub(r"[^\n -~]", "?", verdict.text))
    return verdict.outcome == "finding"


if __name__ == "__main__":
    raise SystemExit(main())
