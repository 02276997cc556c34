"""What the measuring scripts share."""

import importlib.util
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
GCMB = str(TARGET / "release/gcmb")
VIRTUAL_RADIOS = str(ROOT / "scripts/virtual-radios")


def need(program: str, remedy: str) -> None:
    if not shutil.which(program):
        sys.exit(f"This needs {program}: {remedy}")


def need_modules(*names: str) -> None:
    if missing := [name for name in names if not importlib.util.find_spec(name)]:
        sys.exit(f"This needs {' and '.join(missing)}: pip install {' '.join(missing)}")


def need_radios() -> None:
    need(GCMB, "cargo build --release --features soapy")
    probe = subprocess.run([VIRTUAL_RADIOS, GCMB, "probe", "hackrf"], capture_output=True, text=True)
    if probe.returncode:
        sys.exit(probe.stderr)


def with_air(air: dict) -> dict[str, str]:
    """The environment with these settings of the virtual air, which tests/radios/air.hpp describes."""
    return os.environ | {f"GCMB_AIR_{key}": str(value) for key, value in air.items()}


def stolen_s() -> float:
    """The time for which a virtual machine's host has kept its cores from it."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def run_script(usage: str, *sections: Callable[[], None]) -> None:
    """Runs the sections that the arguments name, or all. A command that fails ends it with that command's own words."""
    by_name = {section.__name__: section for section in sections}
    if {"-h", "--help"} & set(sys.argv) or (len(sections) > 1 and not set(sys.argv[1:]) <= set(by_name)):
        sys.exit(usage + (f"\nArguments pick sections: {' '.join(by_name)}" if len(sections) > 1 else ""))
    try:
        for name in (sys.argv[1:] if len(sections) > 1 else []) or by_name:
            print(f"## {name}\n", flush=True)
            by_name[name]()
    except subprocess.CalledProcessError as error:
        said = error.stderr.decode(errors="replace") if isinstance(error.stderr, bytes) else error.stderr or ""
        sys.exit(f"{' '.join(map(str, error.cmd))} failed. {said}")
    except OSError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)


def table(*rows: tuple) -> None:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    print("\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]]) + "\n", flush=True)


def mega(rate: float) -> str:
    return f"{rate / 1e6:.3g}"
