"""A model notices each change to the data that its function reads, and only those."""

# ruff: noqa: E501  (one case to a line)
import array
import collections
import dataclasses
import enum
import functools
import operator
import os
import types

import numpy as np
import pytest
from scipy import interpolate, sparse, stats
from support import python

from vtd_ivp import Model
from vtd_ivp._trace.record.recorder import Recorder

pytestmark = pytest.mark.usefixtures("both_paths")

# Each makes `read(t)`, which is 1 until the second text has been run, and 3 after it.
SOURCES = r"""
x = [1.0]; read = lambda t: x[0]                                | x[0] = 3.0
x = 1.0; read = lambda t: x                                     | x = 3.0
read = lambda t: abs(-1)                                        | abs = lambda x: 3
x = np.ones(50_000); read = lambda t: x[12_345]                 | x[12_345] = 3
x = np.ones(50_000); read = lambda t: np.interp(t, np.arange(x.size), x) | x[:11] = 3
x = np.ones(3); view = x[1:]; read = lambda t: view.max()       | x[2] = 3
x = np.array([1.0, None]); read = lambda t: x[0]                | x[0] = 3.0
x = np.ones(1, [("k", float)]); row = x[0]; read = lambda t: row["k"] | x["k"] = 3
x = np.ma.array([1.0, 5], mask=[0, 1]); read = lambda t: x.mean() | x.mask = False
x = np.poly1d([0, 1.0]); read = lambda t: x(t)                  | x[0] = 3
x = np.polynomial.Polynomial([1.0]); read = lambda t: x(t)      | x.coef[0] = 3
k = 1; x = np.frompyfunc(lambda z: k, 1, 1); read = lambda t: x(0) | k = 3
k = 1; x = np.vectorize(lambda z: k); read = lambda t: x(t)     | k = 3
x = sparse.csr_array([[1.0]]); read = lambda t: (x @ [1 + 0 * t])[0] | x.data[0] = 3
x = sparse.lil_array([[1.0]]); read = lambda t: (x @ [1 + 0 * t])[0] | x[0, 0] = 3
x = interpolate.CubicSpline([0, 5, 10], [1.0] * 3); read = lambda t: x(t) | x.c *= 3
x = interpolate.make_interp_spline([0, 10], [1.0] * 2, 1); read = lambda t: x(t) | x.c *= 3
x = interpolate.interp1d([0, 1], [0, 0], bounds_error=False, fill_value=1); read = lambda t: x(t) | x.fill_value = 3
x = interpolate.RegularGridInterpolator([[0, 10]], np.ones(2)); read = lambda t: x([5])[0] | x.values[:] = 3
x = stats.norm(loc=1); read = lambda t: x.mean()                | x.kwds["loc"] = 3
x = collections.deque([1.0], 1); read = lambda t: x[-1]         | x.append(3.0)
x = collections.deque([1.0], 1); read = lambda t: np.sum(x)     | x.append(3.0)
x = collections.deque([1.0]); read = lambda t: sum(x)           | x.append(2.0)
x = collections.ChainMap({}, {"k": 1}); read = lambda t: x["k"] | x["k"] = 3
x = collections.Counter(); read = lambda t: 1 + x["k"]          | x["k"] = 2
x = collections.UserDict(); read = lambda t: x.get("k", 1)      | x["k"] = 3
x = collections.OrderedDict(k=1); read = lambda t: x.copy()["k"] | x["k"] = 3
x = array.array("d", [1]); read = lambda t: x[0]                | x[0] = 3
x = bytearray([1]); read = lambda t: x[0]                       | x[0] = 3
x = {"k": 1}; view = types.MappingProxyType(x); read = lambda t: view["k"] | x["k"] = 3
x = {"k": 1}; view = x.values(); read = lambda t: sum(view)     | x["k"] = 3
x = set(); read = lambda t: 1 + 2 * ("k" in x)                  | x.add("k")
x = Box(1); keys = {x: 0}; read = lambda t: sum(box.k for box in keys) | x.k = 3
x = Box(1); boxes = frozenset([x]); read = lambda t: sum(box.k for box in boxes) | x.k = 3
x = Box(1); read = lambda t: getattr(x, "boost", 1)             | x.boost = 3
x = Box(1); read = lambda t: getattr(x, "boost", 1)             | Box.boost = 3
x = Box(1); read = lambda t: vars(x)["k"]                       | x.k = 3
x = Box(1); read = lambda t: x.rate()                           | x.rate = lambda: 3
x = Box(1); read = lambda t: x.rate()                           | Box.rate = lambda self: 3
x = Box(1); read = lambda t: x.rate()                           | x.__class__ = type("Tall", (Box,), {"rate": lambda self: 3})
x = Box(1); read = lambda t: x.shared                           | x.shared = 3
x = Box(1); read = lambda t: np.asarray(x)[0]                   | x.k = 3
read = lambda t: Box(t).shared                                  | Box.shared = 3
k = 1; read = lambda t: Derived().value                         | k = 3
k = 1; read = lambda t: Mode.ON.rate()                          | k = 3
read = lambda t: Level.LOW.value[0]                             | Level.LOW.value[0] = 3
x = types.SimpleNamespace(); read = lambda t: 1 + 2 * hasattr(x, "on") | x.on = True
x = types.ModuleType("settings"); read = lambda t: getattr(x, "k", 1) | x.k = 3
x = lambda k=1: k; read = lambda t: x()                         | x.__defaults__ = (3,)
x = lambda *, k=1: k; read = lambda t: x()                      | x.__kwdefaults__["k"] = 3
x = lambda: 0; read = lambda t: getattr(x, "k", 1)              | x.k = 3
x = functools.partial(lambda k: k, k=1); read = lambda t: x()   | x.keywords["k"] = 3
x = Box(1); get = operator.attrgetter("k"); read = lambda t: get(x) | x.k = 3
np.save(file, [1.0]); read = lambda t: np.load(file)[0]         | np.save(file, [3.0])
patch.setenv("RATE", "1"); read = lambda t: float(os.environ["RATE"]) | patch.setenv("RATE", "3")
k = 1; x = np.array([Derived()], object); read = lambda t: x[0].shared | Derived.shared = 3
k = 1; x = functools.singledispatch(lambda z: k); read = lambda t: x(0) | k = 3
k = 1; read = lambda t: Settings()["k"]                         | k = 3
Level.k = 1; x = Level.LOW; read = lambda t: x.k                | Level.k = 3
x = np.vectorize(lambda z: 1); read = lambda t: x(0)            | x.pyfunc = lambda z: 3
x = -0.0; read = lambda t: 2 + np.copysign(1, x)                | x = 0.0
np.save(file, [1.0]); read = lambda t: np.load(mmap_mode=None, file=str(file))[0] | np.save(file, [3.0])
x = pd.Series({"k": 1.0}); read = lambda t: x["k"]              | x["k"] = 3
x = pd.Series({"k": 1.0}); read = lambda t: x.k                 | x["k"] = 3
x = pd.DataFrame({"k": [1.0]}); read = lambda t: x.loc[0, "k"]  | x.loc[0, "k"] = 3
x = pd.DataFrame({"k": [1.0]}); read = lambda t: x.k.values[0]  | x["k"] = [3.0]
x = pd.DataFrame({"k": [1.0] * 2}); read = lambda t: np.interp(t, [0, 10], x["k"]) | x["k"] *= 3
x = pd.DataFrame({"k": [1.0] * 11}); read = lambda t: x["k"].iloc[int(t)] | x["k"] *= 3
"""
CLASSES = """
class Box:
    shared = 1
    def __init__(self, k):
        self.k = k
    def rate(self):
        return self.k
    def __array__(self, *args, **options):
        return np.array([self.k])

@dataclasses.dataclass
class Derived:
    value: float = 0
    shared = 1
    def __post_init__(self):
        self.value = k

class Settings(dict):
    def __init__(self):
        self["k"] = k

class Mode(enum.Enum):
    ON = 1
    def rate(self):
        return k

Level = enum.Enum("Level", {"LOW": [1]})

def fun(t, y):  # the data matter only in mid-span, where no plain call is compared
    return [np.maximum(0.0, 1 - (t - 5) ** 2) * read(t)]
"""
MODULES = array, collections, dataclasses, enum, functools, operator, os, types


@pytest.mark.filterwarnings("ignore:`fun` is called plainly")
@pytest.mark.parametrize("source", SOURCES.strip().splitlines())
@pytest.mark.long
def test_a_change_is_seen(source, tmp_path, monkeypatch):
    names = {module.__name__: module for module in MODULES}
    names |= {"np": np, "interpolate": interpolate, "sparse": sparse, "stats": stats}
    names |= {"__name__": __name__, "file": tmp_path / "k.npy", "patch": monkeypatch}
    if "pd." in source:
        names["pd"] = pytest.importorskip("pandas")
    before, change = (part.strip() for part in source.split(" | "))
    exec(CLASSES + before, names)
    model = Model(names["fun"], rtol=1e-7, atol=1e-9, max_step=0.5)
    for _ in range(2):
        assert model.solve((0, 10), [0.0]).y[0, -1] == pytest.approx(4 / 3, rel=1e-5)
    exec(change, names)
    assert model.solve((0, 10), [0.0]).y[0, -1] == pytest.approx(4, rel=1e-5)


def test_what_has_not_changed_is_not_recorded_again(monkeypatch):
    spline, queue = interpolate.CubicSpline([0, 1, 2], [1, 2, 1]), collections.deque([2.0])
    matrix, box, table = sparse.eye(2, format="csr"), types.SimpleNamespace(k=1), np.ones(50_000)
    knots = np.arange(50_000.0)

    def fun(t, y):
        return spline(t) * np.interp(t, knots, table) - queue[0] * box.k * (matrix @ y)

    model, recordings, follow = Model(fun), [], Recorder.follow
    monkeypatch.setattr(Recorder, "follow", lambda *args: recordings.append(1) or follow(*args))
    for _ in range(4):
        model.solve((0, 1), [1.0, 2.0])
    assert len(recordings) == 1


def test_a_module_of_the_users_with_the_name_of_a_library(tmp_path):
    (tmp_path / "wave.py").write_text("k = 1\ndef fun(t, y):\n    return [k * (abs(t - 5) < 1)]")
    code = f"""
    import sys
    sys.path.insert(0, {str(tmp_path)!r})
    import wave
    model = vtd_ivp.Model(wave.fun)
    for wave.k in (1, 3):
        print(model.solve((0, 10), [0.0]).y[0, -1].round(6))
    """
    assert python(code) == ["2.0", "6.0"]
