"""Pass `fun` as machine code: from Numba, and from C through ctypes. Both are van der Pol's."""

from __future__ import annotations

import ctypes
import os
import subprocess
import tempfile
from pathlib import Path

from numba import carray, cfunc, types
from scipy import LowLevelCallable

from vtd_ivp import Model

SOURCE = """
int fun(double t, double *y, double *out, void *data)
{
    double mu = *(double *)data;
    out[0] = y[1];
    out[1] = mu * ((1 - y[0] * y[0]) * y[1] - y[0]);
    return 0;
}
"""


def from_numba() -> LowLevelCallable:
    doubles = types.CPointer(types.double)

    @cfunc(types.intc(types.double, doubles, doubles, types.voidptr))
    def fun(t, y, out, data):  # noqa: ANN001, ANN202
        mu = carray(data, 1, types.double)[0]
        out[0] = y[1]
        out[1] = mu * ((1 - y[0] * y[0]) * y[1] - y[0])
        return 0

    return LowLevelCallable(fun.ctypes)


def from_c() -> LowLevelCallable:
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(folder, "fun.c"), Path(folder, "fun.so")
        source.write_text(SOURCE)
        compiler = os.environ.get("CC", "cc")
        subprocess.run([compiler, "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
        fun = ctypes.CDLL(str(library)).fun
    doubles = ctypes.POINTER(ctypes.c_double)
    fun.restype, fun.argtypes = ctypes.c_int, [ctypes.c_double, doubles, doubles, ctypes.c_void_p]
    return LowLevelCallable(fun)


def main() -> list[list[float]]:
    ends = []
    for make in (from_numba, from_c):
        # A model hands `p` over as the user data. `solve_ivp` takes a LowLevelCallable too.
        res = Model(make(), rtol=1e-8, atol=1e-8).solve((0, 2), [2, 0], [1e6])
        ends.append(res.y[:, -1])
        print(f"{make.__name__:10} y(2) = {ends[-1]}")
    return ends


if __name__ == "__main__":
    main()
