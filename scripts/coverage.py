"""How often a sweep's 95 % intervals cover the truth, which a long sweep gives.

Run: python scripts/coverage.py path/to/gcmb [SEEDS]
"""

import json
import subprocess
import sys

CHANNELS = {"flat": "26,30", "tdl-a": "30"}
TRUE_FRAMES = 20_000


def sweep(model: str, frames: int, seed: int) -> list[dict]:
    flags = f"--vary channel.snr_db={CHANNELS[model]} --vary link.scheme=gcmb,svd --set channel.model={model}"
    flags += f" --set feedback.delay_frames=2 --frames {frames} --seed {seed} --json"
    return json.loads(subprocess.run([sys.argv[1], "sweep", *flags.split()], capture_output=True, check=True).stdout)


def share(rows: list[dict], truth: dict, key: str) -> str:
    """Of the rows that have an interval. A ratio has none unless both schemes made errors."""
    known = [row for row in rows if row[f"{key}_low"] is not None]
    return f"{sum(row[f'{key}_low'] <= truth[key] <= row[f'{key}_high'] for row in known)} of {len(known)}"


def main() -> None:
    seeds = range(1, 1 + (int(sys.argv[2]) if len(sys.argv) > 2 else 200))
    print("| channel | SNR | frames | scheme | BER covered | ratio covered |\n|---|---|---|---|---|---|")
    for model in CHANNELS:
        truths = sweep(model, TRUE_FRAMES, 0)
        for frames in (100, 500):
            for truth, *rows in zip(truths, *(sweep(model, frames, seed) for seed in seeds), strict=True):
                ratio = share(rows, truth, "ber_ratio") if truth["pair"] else ""
                where = f"{model} | {truth['varied']['channel.snr_db']} dB | {frames} | {truth['scheme']}"
                print(f"| {where} | {share(rows, truth, 'ber')} | {ratio} |", flush=True)


if __name__ == "__main__":
    main()
