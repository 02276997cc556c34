"""The receiver's speed with flaws, beside liquid-dsp's, and the clean link's beside an earlier build.

    sudo apt-get install --no-install-recommends libliquid-dev
    python3 benches/receiver.py [EARLIER_GCMB]

The runs take turns and the best of each counts, since a shared machine's speed varies. It takes about two minutes.
"""

import json
import os
import subprocess
import sys

from compare import GCMB, RECEIVER, ROOT, build_liquid, liquid_rate, mega, table

ROUNDS = 7
CASES = {
    "clean": [],
    "`channel.preset=cheap-boards`": ["--set", "channel.preset=cheap-boards"],
    "`channel.doppler_hz=200`": ["--set", "channel.doppler_hz=200"],
}


def run(program: str, flags: list[str], simd: str) -> dict:
    command = [program, "run", "--unpaced", "--json", "--seconds", "1", *flags]
    return json.loads(
        subprocess.run(command, check=True, capture_output=True, env=os.environ | {"GCMB_SIMD": simd}).stdout
    )


def receiver_rate(flags: list[str]) -> float:
    summary = run(GCMB, ["--threads", "1", *flags], "avx2")
    return summary["samples"] / sum(block["cpu_s"] for block in summary["blocks"] if block["type"] in RECEIVER)


def link_rate(program: str, simd: str) -> float:
    summary = run(program, [], simd)
    return summary["samples"] / summary["wall_s"]


def main() -> None:
    subprocess.run(["cargo", "build", "--release"], cwd=ROOT, check=True)
    if not build_liquid():
        sys.exit("This needs liquid-dsp: install libliquid-dev.")
    rounds = [[liquid_rate(), *map(receiver_rate, CASES.values())] for _ in range(ROUNDS)]
    liquid, *ours = map(max, zip(*rounds, strict=True))
    rows = [(name, mega(rate), f"{rate / liquid:.1f}×") for name, rate in zip(CASES, ours, strict=True)]
    table(("receiver, AVX2", "MS for each CPU-second", f"over liquid-dsp's {mega(liquid)}"), *rows)
    for earlier in sys.argv[1:]:
        rows = []
        for simd in ("", "avx2"):
            rounds = [[link_rate(program, simd) for program in (earlier, GCMB)] for _ in range(2 * ROUNDS)]
            before, now = map(max, zip(*rounds, strict=True))
            rows.append((simd or "fastest", mega(before), mega(now), f"{now / before:.0%}"))
        table(("default link, SIMD path", "earlier, MS/s", "now, MS/s", "kept"), *rows)


if __name__ == "__main__":
    main()
