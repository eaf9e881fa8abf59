"""The build, on a toy package with the real `setup.py`, and what it has made of the real one."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import laplacian_2d, orbit, orbit_exact, python, solved

from vtd_ivp import HAS_KERNEL, Model, VTDMethod, _compiled

needs_kernel = pytest.mark.skipif(not HAS_KERNEL, reason="the kernel is not in use")
SOURCE = 'cdef extern from "value.h":\n    int VALUE\nvalue = VALUE\n'


@pytest.fixture
def toy(tmp_path):
    if not (HAS_KERNEL and all(map(importlib.util.find_spec, ("Cython", "setuptools")))):
        pytest.skip("needs the tools of the build")
    checkout, folder = Path(__file__).parents[1], tmp_path / "vtd_ivp" / "_engine" / "kernel"
    shutil.copy(checkout / "setup.py", tmp_path)
    shutil.copytree(checkout / "tools", tmp_path / "tools")
    folder.mkdir(parents=True)
    shutil.copy(_compiled.__file__, folder.parents[1])
    (folder.parents[1] / "__init__.py").write_text("from . import _compiled\n")
    (folder.parent / "__init__.py").touch()
    (folder / "__init__.py").touch()
    (folder / "value.h").write_text("#define VALUE 1\n")
    (folder / "toy.pyx").write_text(SOURCE)
    return folder


def run(folder, *arguments):
    environment = {**os.environ, "VTD_IVP_EXPECT_KERNEL": "0"}
    options = {"cwd": folder.parents[2], "capture_output": True, "text": True, "env": environment}
    return subprocess.run([sys.executable, *arguments], **options)


def build(folder, code="from vtd_ivp._engine.kernel.toy import value; print(value)"):
    """Build in place, and return what some code then prints."""
    run(folder, "setup.py", "build_ext", "--inplace").check_returncode()
    return run(folder, "-S", "-c", code).stdout.strip()


def test_a_python_module_gets_its_types_and_is_refused_once_it_is_stale(toy):
    module = toy.parent / "policy.py"
    module.write_text("# compiled\ndef twice(x: float) -> float:\n    return 2 * x\n")
    code = "from vtd_ivp._engine.policy import twice; print(twice(2))"
    assert build(toy, code) == "4.0"
    module.write_text(module.read_text().replace("2 * x", "3 * x"))
    assert "do not match their sources (_engine/policy.py)" in run(toy, "-S", "-c", code).stderr


def test_a_changed_header_is_noticed_and_a_failure_leaves_no_stale_module(toy):
    def change(name, text, seconds):
        (toy / name).write_text(text)
        later = (toy / name).stat().st_mtime + seconds  # file times may be coarse
        os.utime(toy / name, (later, later))

    assert build(toy) == "1"
    change("value.h", "#define VALUE 2\n", 5)
    assert build(toy) == "2"
    change("toy.pyx", "this is no Cython\n", 10)
    assert build(toy) == ""


def test_a_kernel_that_cannot_be_loaded_is_left_out():
    code = """
    import subprocess, sys
    subprocess.run([sys.executable, "-c", (
        "import sys; sys.modules['vtd_ivp._engine.kernel.systems'] = None; import vtd_ivp;"
        "res = vtd_ivp.Model(lambda t, y: -y).solve((0, 1), [1.0]);"
        "print(vtd_ivp.HAS_KERNEL, res.y[0, -1].round(3))"
    )], check=True)
    """
    assert python(code) == ["False", "0.368"]


@needs_kernel
def test_every_part_of_the_kernel_runs():
    res = Model(orbit, rtol=1e-8).solve((0, 2), orbit_exact(0), sensitivities="y0")
    assert res.stats["jit"] and np.allclose(res.y, orbit_exact(res.t), atol=1e-6)
    matrix, mode, rate = laplacian_2d(9)
    for solver in ("direct", "krylov"):
        res = solved(lambda t, y: -(matrix @ y), (0, 0.1), mode, jac=-matrix, linear_solver=solver)
        assert res.vtd.stats["kernel"]
        assert np.allclose(res.y[:, -1], np.exp(-0.1 * rate) * mode, rtol=1e-3)


@needs_kernel
@pytest.mark.parametrize("jit", [False, True])
def test_an_ordinary_step_runs_no_bytecode_but_the_solvers_own_methods(jit):
    times, steps = np.zeros(3), []

    def note(frame, event, argument):
        if event == "call" and frame.f_globals["__name__"].startswith("vtd_ivp"):
            steps[-1].add(frame.f_code.co_name)

    class Watched(VTDMethod):
        def step(self):
            steps.append(set())
            sys.setprofile(note)
            try:
                message = super().step()
                self.dense_output()(times + self.t)
            finally:
                sys.setprofile(None)
            return message

    solve_ivp(orbit, (0, 100), orbit_exact(0), Watched, rtol=1e-7, jit=jit)
    own = {"_step_impl", "_dense_output_impl"}
    assert len(steps) > 100 and sum(names == own for names in steps) > 0.8 * len(steps)
