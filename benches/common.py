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
RADIOS = TARGET / "tmp/radios"


def need(program: str, remedy: str) -> None:
    if not shutil.which(program):
        sys.exit(f"This needs {program}: {remedy}")


def need_modules(*names: str) -> None:
    if missing := [name for name in names if not importlib.util.find_spec(name)]:
        sys.exit(f"This needs {' and '.join(missing)}: pip install {' '.join(missing)}")


def build_radios() -> None:
    need("pkg-config", "scripts/install-test-tools")
    if subprocess.run([GCMB, "probe", "driver=none"], capture_output=True, text=True).stderr.count("--features soapy"):
        sys.exit("This needs a gcmb with radios: cargo build --release --features soapy")
    if subprocess.run([ROOT / "tests/radios/build", RADIOS]).returncode:
        sys.exit("The virtual radios need SoapySDR's headers and a C++ compiler: scripts/install-test-tools")


def virtual_radios(folder: str, boards: str, air: dict, module: Path = RADIOS / "module.so") -> dict[str, str]:
    """The environment in which gcmb finds only these `boards`. tests/radios/air.hpp has the settings of the `air`."""
    paths = {"SOAPY_SDR_ROOT": RADIOS / "empty", "SOAPY_SDR_PLUGIN_PATH": module, "LD_LIBRARY_PATH": RADIOS}
    own = {"GCMB_BOARDS": boards, "GCMB_AIR": f"{folder}/air"} | {f"GCMB_AIR_{key}": air[key] for key in air}
    return os.environ | {key: str(value) for key, value in (paths | own).items()}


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
