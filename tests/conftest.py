import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from bms.cli import main

# As the command line does, before numpy is loaded. On busy cores BLAS threads slow small matrices tenfold.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parent.parent

collect_ignore = ["vcan"]  # it needs a kernel with SocketCAN, which `make test-vcan` provides


@pytest.fixture(scope="session")
def measured():
    """The folder of measured cell data, which is not part of the project."""
    folder = Path(os.environ.get("BMS_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no measured data in {folder}; set BMS_TEST_DATA")
    return folder.resolve()


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def bms(capsys, tmp_path, monkeypatch):
    """The command line, run in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return Result(status, *capsys.readouterr())

    return run
