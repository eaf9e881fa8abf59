"""One state on several MPI ranks, in uneven parts, against the serial result."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).with_name("on_ranks.py")
SECONDS = 240


def on_ranks(ranks, script):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    mpiexec = shutil.which("mpiexec", path=path)
    if not (mpiexec and importlib.util.find_spec("mpi4py")):
        assert not os.environ.get("VTD_IVP_EXPECT_MPI")
        pytest.skip("needs mpi4py and mpiexec")
    done = subprocess.run(
        [mpiexec, "-n", str(ranks), sys.executable, "-m", "mpi4py", script],
        env={**os.environ, "MPIEXEC_TIMEOUT": str(SECONDS)},  # it ends the ranks, unlike a kill
        capture_output=True, text=True, timeout=SECONDS + 20,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ranks(ranks):
    cases = SCRIPT.read_text(encoding="utf-8").count("def case_")
    assert f"passed {cases} on {ranks}" in on_ranks(ranks, SCRIPT)


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_petsc_example(ranks):
    if not importlib.util.find_spec("petsc4py"):
        assert not os.environ.get("VTD_IVP_EXPECT_PETSC")
        pytest.skip("needs petsc4py")
    printed = on_ranks(ranks, Path(__file__).parents[2] / "examples" / "petsc_heat.py")
    assert f"{ranks} ranks: The solver successfully" in printed
    assert float(re.search(r"error (\S+)", printed)[1]) < 1e-6
    assert float(re.search(r"(\S+) iterations", printed)[1]) < 15
