import os
import signal
import subprocess
from pathlib import Path

import bilbo
import pytest

ROOT = Path(__file__).parents[3]


@pytest.fixture(autouse=True)
def ctrl_c_raises():
    """A shell starts background jobs with SIGINT ignored, and nohup with SIGHUP."""
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def make_study():
    def make(points=11, **options):
        return bilbo.Study(
            upper=bilbo.Level({"x": bilbo.Real(0, 1, points=points)}, maximize="F"),
            lower=bilbo.Level({"z": bilbo.Real(0, 1, points=points)}, maximize="f"),
            **options,
        )

    return make


@pytest.fixture(scope="session")
def binary():
    """The command line: $BILBO, or else a debug build."""
    if "BILBO" not in os.environ:
        subprocess.run(["cargo", "build", "--package", "bilbo-cli"], cwd=ROOT, check=True)
    return os.environ.get("BILBO", str(ROOT / "target/debug/bilbo"))
