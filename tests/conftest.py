import pytest

from vtd_ivp import HAS_KERNEL, _compiled


@pytest.fixture(params=["kernel", "numpy"])
def both_paths(request, monkeypatch):
    """Run a test with the compiled kernel and without it."""
    if request.param == "numpy":
        monkeypatch.setattr(_compiled, "kernel", None)
    elif not HAS_KERNEL:
        pytest.skip("the kernel is not in use")
    return request.param
