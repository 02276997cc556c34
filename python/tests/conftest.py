import json
import os
import subprocess
import sys

import matplotlib
import pytest

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(pytestconfig):
    """The JSON of the command that cargo built, or without GCMB_COMMAND of the package's own."""
    built = os.environ.get("GCMB_COMMAND")
    program = [pytestconfig.rootpath / built] if built else [sys.executable, "-m", "gcmb"]
    return lambda line: json.loads(
        subprocess.run([*program, *line.split(), "--json"], capture_output=True, check=True).stdout
    )
