import warnings

import pytest

from vtd_ivp import HAS_KERNEL, VTDMethod, _compiled

QUICK = (
    "test_engines",
    "test_compatibility",
    "test_everyday",
    "test_random_programs",
    "test_native",
)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.stem in QUICK or "test_all_combinations" in item.name:
            item.add_marker("quick")


def choose_engine(name, monkeypatch):
    if name == "numpy":
        monkeypatch.setattr(_compiled, "kernel", None)
    elif not HAS_KERNEL:
        pytest.skip("the kernel is not in use")


@pytest.fixture(params=["kernel", "numpy"])
def both_paths(request, monkeypatch):
    """Run a test with the compiled kernel and without it."""
    choose_engine(request.param, monkeypatch)
    return request.param


@pytest.fixture(params=["kernel", "numpy", "jit"])
def all_paths(request, monkeypatch):
    """Like `both_paths`, and once more with `jit=True` as the default."""
    choose_engine(request.param, monkeypatch)
    if request.param == "jit":
        monkeypatch.setitem(VTDMethod.__init__.__kwdefaults__, "jit", True)
        warnings.filterwarnings("ignore", "`fun` is called plainly")  # as are those that count
    return request.param
