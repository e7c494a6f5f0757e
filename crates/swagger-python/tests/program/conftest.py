"""These tests run the program too. SWAGGER names it, if it is not the debug build of this checkout."""

import json
import os
import subprocess
from pathlib import Path

import pytest

PROGRAM = os.environ.get("SWAGGER", Path(__file__).parents[4] / "target" / "debug" / "swagger")


@pytest.fixture
def swagger(tmp_path, monkeypatch):
    """Runs a command line in a scratch folder, and returns its report; or its error, if it is to fail."""
    monkeypatch.chdir(tmp_path)

    def run(line, fails=False):
        done = subprocess.run(
            [PROGRAM, *line.split(), "--report", "r.json"], capture_output=True, text=True, check=False
        )
        assert done.returncode == int(fails), done.stderr
        return done.stderr if fails else json.loads(Path("r.json").read_text())

    return run
