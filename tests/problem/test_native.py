"""A `LowLevelCallable` as `fun`."""

import ctypes
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import LowLevelCallable
from support import solve, solved

pytestmark = pytest.mark.usefixtures("both_paths")
DOUBLES = ctypes.POINTER(ctypes.c_double)
KIND = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double, DOUBLES, DOUBLES, ctypes.c_void_p)


@KIND
def turn(t, y, out, data):
    speed = ctypes.cast(data, DOUBLES)[0] if data else 1.0
    out[0], out[1] = -speed * y[1], speed * y[0]
    y[0] = math.nan  # the state is the function's own
    return 0


@pytest.mark.parametrize("options", [{}, {"k": 2}, {"jit": True}, {"vectorized": True}])
def test_with_user_data(options):
    speed = ctypes.c_double(2.0)
    fun = LowLevelCallable(turn, ctypes.cast(ctypes.pointer(speed), ctypes.c_void_p))
    res = solved(fun, (0, 3), [1.0, 0.0], rtol=1e-8, atol=1e-10, **options)
    assert_allclose(res.y, [np.cos(2 * res.t), np.sin(2 * res.t)], atol=1e-7)


def test_a_complex_state_is_its_parts():
    res = solved(LowLevelCallable(turn), (0, 3), [1 + 0j], rtol=1e-8, atol=1e-10)
    assert_allclose(res.y[0], np.exp(1j * res.t), atol=1e-7)


def test_a_result_other_than_zero_counts_like_nan():
    @KIND
    def fails_late(t, y, out, data):
        out[0] = 1.0
        return int(t > 1)

    res = solve(LowLevelCallable(fails_late), (0, 2), [0.0])
    assert not res.success
    assert "NaN" in res.message
    assert_allclose([res.t[-1], res.y[0, -1]], 1, rtol=1e-6)


def test_another_signature_is_refused():
    wrong = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(math.sin)
    with pytest.raises(ValueError, match="must have the signature"):
        solve(LowLevelCallable(wrong), (0, 1), [1.0])


def test_long_stands_for_int_only_where_the_two_have_one_size(monkeypatch):
    fun = LowLevelCallable(turn, signature="long (double, double *, double *, void *)")
    monkeypatch.setattr(ctypes, "c_long", ctypes.c_int32)  # as on Windows
    res = solved(fun, (0, 3), [1.0, 0.0], rtol=1e-8, atol=1e-10)
    assert_allclose(res.y, [np.cos(res.t), np.sin(res.t)], atol=1e-7)
    monkeypatch.setattr(ctypes, "c_long", ctypes.c_int64)
    with pytest.raises(ValueError, match="must have the signature"):
        solve(fun, (0, 3), [1.0, 0.0])
