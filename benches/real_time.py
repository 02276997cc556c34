"""The shipped radio flowgraphs against the wall clock, on virtual radios with real buffer sizes and the monitor on.

    cargo build --release --features soapy
    python3 benches/real_time.py [SECONDS] [usrp|hackrf|hackrf-array] [TABLE.KEY=VALUE ...] [DOPPLER_HZ=N] [SNR_DB=N]

It needs what scripts/install-test-tools installs, and an otherwise idle machine. Each run takes 60 s unless told.
The settings in capitals are those of the virtual air.
"""

import json
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from common import GCMB, VIRTUAL_RADIOS, mega, need, need_radios, run_script, stolen_s, table, with_air

FLOWGRAPHS = ("usrp", "hackrf", "hackrf-array")


def run(flowgraph: str, seconds: str, settings: list[str]) -> tuple[str, ...]:
    air = dict(word.split("=", 1) for word in settings if word[0].isupper())
    settings = [word for word in settings if not word[0].isupper()]
    with tempfile.TemporaryDirectory() as folder:
        flags = [f"--set={setting}" for setting in ("link.frequency_hz=2.45G", *settings)]
        command = shlex.join([VIRTUAL_RADIOS, GCMB, "run", flowgraph, "--seconds", seconds, "--log", "log", *flags])
        tmux = ["tmux", "-u", "-S", f"{folder}/socket"]
        shell = f"{command} 2>notes; {shlex.join(tmux)} wait-for -S done"
        session = ["new-session", "-d", "-x", "120", "-y", "40", shell, ";", "wait-for", "done"]
        stolen_before = stolen_s()
        subprocess.run([*tmux, *session], cwd=folder, env=with_air({"SNR_DB": 30} | air), check=True)
        notes = Path(folder, "notes").read_text()
        if "error:" in notes:
            sys.exit(notes)
        *lines, summary = map(json.loads, Path(folder, "log").read_text().splitlines())
    closed_s = next((f"{line['wall_s']:.0f}" for line in lines if line["closed_loop_share"] > 0), "–")
    return (
        f"`{flowgraph}`",
        mega(summary["sample_rate"]),
        f"{summary['frames_lost']} of {summary['frames_sent']}",
        f"{summary['overflows']}, {summary['underflows']}",
        f"{1e3 * summary['feedback_age_s']:.1f}",
        closed_s,
        f"{summary['beam_match'] or 0:.3f}",
        mega(summary["goodput_bit_s"]),
        f"{summary['cpu_s'] / summary['wall_s']:.2f}",
        f"{(stolen_s() - stolen_before) / summary['wall_s']:.2f}",
        "refused" if "priority was refused" in notes else "as asked",
    )


def real_time() -> None:
    need("tmux", "scripts/install-test-tools")
    need_radios()
    seconds = next((word for word in sys.argv[1:] if word[0].isdigit()), "60")
    settings = [word for word in sys.argv[1:] if "=" in word]
    rows = [run(name, seconds, settings) for name in [word for word in sys.argv if word in FLOWGRAPHS] or FLOWGRAPHS]
    head = "flowgraph", "MS/s", "frames lost", "overflows, underflows", "feedback's age, ms", "loop closed by, s"
    table((*head, "beam match", "goodput, Mbit/s", "cores in use", "cores taken by the host", "priority"), *rows)


if __name__ == "__main__":
    run_script(__doc__, real_time)
