"""The method and the question in docs/contributing.md work, once they are added to a copy of the package."""

import json
import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import DOCS

import mottle
from mottle.stepping.methods import all_methods

PULSE = """
equations = "du/dt = -k*(t - 1)*u"
parameters = { k = 2 }
initial = { u = 1 }
run = { until = 2 }
"""


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A function that runs a command of the extended package, and gives its JSON."""
    folder = tmp_path_factory.mktemp("extended")
    package = Path(shutil.copytree(Path(mottle.__file__).parent, folder / "mottle"))
    for block in re.findall(r"^```py\n(.*?)^```", (DOCS / "contributing.md").read_text("utf-8"), re.M | re.S):
        if name := re.match(r"# (\S+\.py)\n", block):
            (package / name[1]).parent.mkdir(exist_ok=True)
            (package / name[1]).write_text(block.replace("code=8", f"code={len(all_methods())}"), "utf-8")
        elif block.startswith("Question("):
            registry = package / "analysis" / "registry.py"
            registry.write_text(
                registry.read_text("utf-8").replace(")\nQUESTIONS =", f"{block})\nQUESTIONS ="), "utf-8"
            )
    (folder / "pulse.toml").write_text(PULSE)

    def ask(line):
        command = [sys.executable, "-m", "mottle", *line.split(), "--json"]
        done = subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return json.loads(done.stdout)

    return ask


def test_the_new_method_has_its_order(extended):
    coarse, fine = (
        extended(f"run pulse.toml --until 1 --set run.method=midpoint --set run.dt={dt}") for dt in (0.02, 0.01)
    )
    errors = [answer["final"]["u"]["mean"] - math.e for answer in (coarse, fine)]
    assert fine["method"] == "midpoint" and errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_the_new_question_is_a_command_that_a_sweep_can_ask(extended):
    assert extended("peak pulse.toml --plot peak.png")["height"] == pytest.approx(math.e)
    rows = extended("sweep pulse.toml --of peak --species u --vary k=2,4")["rows"]
    assert [row["answer"]["height"] for row in rows] == pytest.approx([math.e, math.e**2])
