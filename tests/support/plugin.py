"""The example plug-in, installed by pip into a folder of its own."""

import shutil
import subprocess
import sys

from tests.conftest import ROOT

# A pack of two plain modules, read by its monitor.
PACK = {
    "layout.sections": 2,
    "switch.kind": "none",
    "reconfiguration.min_sections": 2,
    "reconfiguration.rotate": False,
    "balancing.method": "off",
    "climate.fan": False,
    "climate.heater": False,
    "node_board.monitor.chip": "json_file",
    "node_board.serial_file": __file__,
}


def install(folder):
    source = shutil.copytree(ROOT / "examples" / "plugin", folder / "source")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-index"]
    subprocess.run([*pip, "--no-build-isolation", "--target", folder / "site", source], check=True)
    return folder / "site"
