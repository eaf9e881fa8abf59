"""Copies of the user's functions, and stand-ins for all that they reach.

A copy has the same code object. Its globals hand out stand-ins on demand, and so do the objects
among them. So no source is needed and nothing is patched, and what lies outside cannot be changed.
"""

from __future__ import annotations

import builtins
import dis
import enum
import operator
import sys
from collections.abc import Callable
from functools import lru_cache, partial
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, cast

import numpy as np
from scipy import sparse

from . import library, tables
from .arrays import Array, StandIn, each, real
from .containers import FrozenDict, FrozenList, Table
from .library import LIBRARIES, is_from, stand_in
from .matrices import Sparse
from .proxies import Module, Parent, proxy_class
from .refusal import MARK, NO_EFFECTS, Refusal
from .sightings import Sightings
from .value import Symbol

SIMPLE = {float, int, bool, complex, str, bytes, type(None), np.float64, range, slice, frozenset}
UNCHANGED = (Symbol, Array, StandIn, np.generic, np.dtype, enum.Enum, str, int, float)
STORES = {dis.opmap[name] for name in ("STORE_GLOBAL", "DELETE_GLOBAL", "STORE_DEREF")}


@lru_cache(maxsize=256)
def _outer_store(code: CodeType, outer: tuple[str, ...]) -> tuple[str, int] | None:
    """Return the name and the line of an assignment to a global or to one of these cells."""
    if not STORES.isdisjoint(code.co_code[::2]):
        line = code.co_firstlineno
        starts = dict(dis.findlinestarts(code))
        for step in dis.get_instructions(code):
            line = starts.get(step.offset) or line
            if step.opcode in STORES and (step.opname != "STORE_DEREF" or step.argval in outer):
                return step.argval, line
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            found = _outer_store(inner, tuple(name for name in outer if name in inner.co_freevars))
            if found is not None:
                return found
    return None


class Globals(dict):
    """The globals of a module, and the builtins, as a copy sees them."""

    __slots__ = ("mirror", "names")
    mirror: Mirror
    names: dict[str, Any]

    def __missing__(self, name: str) -> Any:
        if name in self.names:
            self.mirror.seen.value(operator.getitem, self.names, name)
        self[name] = found = self.mirror(
            self.names[name] if name in self.names else vars(builtins)[name]
        )
        return found


class Mirror:
    """Makes the stand-in of anything, once.

    Attributes
    ----------
    seen : Sightings
        What has been read from outside.
    refusals : list
        All that were raised below a copy, even if it caught them.
    """

    def __init__(self) -> None:
        self.seen = Sightings()
        self.refusals: list[Refusal] = []
        self._made: dict[int, tuple[Any, Any]] = {}
        self._globals: dict[int, Globals] = {}
        self._copies: list[FunctionType] = []

    def __call__(self, thing: Any) -> Any:
        """Return what a copy gets in place of something."""
        if type(thing) in SIMPLE:
            return thing
        made = self._made.get(id(thing))
        return made[1] if made is not None else self._keep(thing, self._make(thing))

    def _keep(self, thing: Any, made: Any) -> Any:
        self._made[id(thing)] = thing, made
        return made

    def _make(self, thing: Any) -> Any:
        kind = type(thing)
        if kind is FunctionType and (
            not is_from(thing, LIBRARIES) or "<locals>" in thing.__qualname__
        ):
            attributes = vars(thing).keys() - {"__wrapped__"}
            return self.proxy(thing) if attributes else self.copy(thing)
        if isinstance(thing, ModuleType):
            return Module(thing, self)
        if kind is np.ndarray and not thing.dtype.hasobject:
            self.seen.array(thing)
            view = thing.view(Array)
            view.flags.writeable = False
            return view
        if kind in (list, tuple, dict, set):
            return self._container(thing)
        if isinstance(thing, UNCHANGED):
            return thing
        if callable(thing):
            return self._callable(thing)
        if sparse.issparse(thing):
            self.seen.attributes(thing)
            return Sparse((1.0, thing))
        return self.proxy(thing)

    def _container(self, thing: Any) -> Any:
        if type(thing) is not tuple:
            self.seen.container(thing)
        if type(thing) is dict:
            made = self._keep(thing, FrozenDict())  # before its entries, which may refer to it
            dict.update(made, {key: self(value) for key, value in thing.items()})
        elif type(thing) is list:
            made = self._keep(thing, FrozenList())
            list.extend(made, thing if SIMPLE.issuperset(map(type, thing)) else map(self, thing))
        else:
            made = (Table if type(thing) is tuple else frozenset)(map(self, thing))
        return made

    def _callable(self, thing: Any) -> Any:
        kind, owner = type(thing), getattr(thing, "__self__", None)
        if kind is MethodType and not is_from(thing.__func__, LIBRARIES):
            return MethodType(self(thing.__func__), self(owner))
        if kind in (MethodType, BuiltinFunctionType) and not isinstance(owner, ModuleType | None):
            return getattr(self(owner), thing.__name__)
        if kind is partial:
            return partial(self(thing.func), *self(thing.args), **self(thing.keywords))
        if kind is np.vectorize:
            return partial(each, self(thing.pyfunc))
        if thing is type or thing is super:
            return library.Function(thing, self._type if thing is type else self._super)
        if tables.family(thing):
            self.seen.attributes(thing)
            return tables.Interpolator(thing)
        # Numba and the caches of `functools` keep the function that they were made from.
        if is_from(kind, {"numba", "functools"}) and hasattr(thing, "__wrapped__"):
            return self(thing.__wrapped__)
        if is_from(thing, LIBRARIES) and hasattr(thing, "__name__"):
            return stand_in(thing)
        return self.proxy(thing)

    def proxy(self, thing: Any, own: bool = False) -> Any:
        """Return the stand-in of an object, which may be changed if the function has made it."""
        return proxy_class(cast(Any, type(thing)))(thing, self, own)

    def copy(self, function: FunctionType) -> Callable[..., Any]:
        """Return a function that runs the same code on stand-ins."""
        code = function.__code__
        store = _outer_store(code, code.co_freevars)
        if store is not None:
            problem = f"assigning to the outer variable `{store[0]}` is a side effect"
            return lambda *args, **options: _refuse(problem, (code.co_filename, store[1]))
        cells = tuple(CellType() for _ in code.co_freevars)
        made = FunctionType(code, self._globals_of(function.__globals__), None, None, cells)
        self._made.setdefault(id(function), (function, made))  # its closure may hold itself
        self._copies.append(made)
        self.seen.value(getattr, function, "__code__")
        if function.__defaults__:
            made.__defaults__ = tuple(map(self, self.seen.value(getattr, function, "__defaults__")))
        if function.__kwdefaults__:
            made.__kwdefaults__ = dict(self(function.__kwdefaults__))
        for name, cell, original in zip(
            code.co_freevars, cells, function.__closure__ or (), strict=True
        ):
            try:
                content = self.seen.value(getattr, original, "cell_contents")
            except ValueError:  # it has not been assigned yet
                continue
            cell.cell_contents = content if name == "__class__" else self(content)
        return made

    def _globals_of(self, names: dict[str, Any]) -> Globals:
        made = self._globals.get(id(names))
        if made is None:
            made = self._globals[id(names)] = Globals()
            made.mirror, made.names, made[MARK] = self, names, self.refusals
            made["__builtins__"] = {"__import__": self._import, "__build_class__": __build_class__}
            made["__name__"] = names.get("__name__")
        return made

    def _import(self, name: str, names: Any = None, *args: Any) -> Any:
        return self(__import__(name, getattr(names, "names", names), *args))

    def _type(self, *args: Any) -> Any:
        return self(library.plain_type(args[0])) if len(args) == 1 else type(*args)

    def _super(self, *args: Any) -> Parent:
        if not args:
            frame = sys._getframe(1)
            args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        return Parent(real(args[0]), args[1])

    def release(self) -> None:
        """Undo the cycles, which would keep the user's objects alive until they are collected."""
        for names in self._globals.values():
            names.clear()
        self._made.clear()
        self._globals.clear()
        self._copies.clear()

    def require_untouched(self) -> None:
        """Raise what a copy has caught, or refuse attributes that were set on one."""
        if self.refusals:
            first = self.refusals[0]
            self.refusals.clear()
            raise first
        for made in self._copies:
            if vars(made):
                problem = f"setting an attribute of `{made.__name__}` is a side effect"
                raise Refusal(problem, NO_EFFECTS)


def _refuse(problem: str, place: tuple[str, int]) -> None:
    raise Refusal(problem, NO_EFFECTS, place)
