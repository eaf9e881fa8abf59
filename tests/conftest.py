import importlib
import os
import sys
import warnings
from pathlib import Path

import pytest

from vtd_ivp import HAS_KERNEL, VTDMethod, _compiled

EXAMPLES = Path(__file__).parents[1] / "examples"
QUICK = (
    "test_engines",
    "test_compatibility",
    "test_everyday",
    "test_random_programs",
    "test_native",
)


def pytest_configure():
    # The workers of `-n` inherit this. Idle BLAS threads spin, and take the cores from the others.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.stem in QUICK or "test_all_combinations" in item.name:
            item.add_marker("quick")


def choose_engine(request, monkeypatch):
    if request.param == "numpy":
        if HAS_KERNEL and request.node.get_closest_marker("long"):
            pytest.skip("left to the runs without a kernel")
        monkeypatch.setattr(_compiled, "kernel", None)
    elif not HAS_KERNEL:
        pytest.skip("the kernel is not in use")


@pytest.fixture(params=["kernel", "numpy"])
def both_paths(request, monkeypatch):
    """Run a test with the compiled kernel and without it."""
    choose_engine(request, monkeypatch)
    return request.param


@pytest.fixture(params=["kernel", "numpy", "jit"])
def all_paths(request, monkeypatch):
    """Like `both_paths`, and once more with `jit=True` as the default."""
    choose_engine(request, monkeypatch)
    if request.param == "jit":
        monkeypatch.setitem(VTDMethod.__init__.__kwdefaults__, "jit", True)
        warnings.filterwarnings("ignore", "`fun` is called plainly")  # as are those that count
    return request.param


@pytest.fixture
def picture(tmp_path, monkeypatch):
    """The file that an example is told to draw in."""
    monkeypatch.setenv("MPLBACKEND", "Agg")
    matplotlib = pytest.importorskip("matplotlib")
    matplotlib.use("Agg")
    return tmp_path / "figure.png"


@pytest.fixture
def run(picture, monkeypatch):
    """Run an example if the modules that it needs are there, and return its numbers."""

    def run(name, *needs, **sizes):
        for module in needs:
            pytest.importorskip(module)
        monkeypatch.syspath_prepend(EXAMPLES)
        monkeypatch.setattr(sys, "argv", [name, str(picture)])
        numbers = importlib.import_module(name).main(**sizes)
        assert picture.read_bytes().startswith(b"\x89PNG")
        return numbers

    return run
