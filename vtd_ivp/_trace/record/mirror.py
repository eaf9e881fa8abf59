"""Copies of the user's functions, and stand-ins for all that they reach.

A copy has the same code object. Its globals hand out stand-ins on demand, and so do the objects
among them. So no source is needed and nothing is patched, and what lies outside cannot be changed.
"""

from __future__ import annotations

import builtins
import ctypes
import enum
import sys
from collections.abc import Callable
from functools import partial
from types import BuiltinFunctionType, CellType, FrameType, FunctionType, MethodType, ModuleType
from typing import Any, cast

import numpy as np
from scipy import sparse

from . import arrays, library, opaque, tables
from .arrays import Array, each
from .bytecode import habits_of
from .containers import FrozenDict, FrozenList, Table
from .kinds import StandIn
from .matrices import Sparse
from .origin import LIBRARIES, is_from
from .path import Path
from .proxies import Module, Parent, proxy_class
from .refusal import MARK, NO_EFFECTS, Refusal
from .sightings import MISSING, Sightings, entries, members
from .value import Symbol

SIMPLE = {float, int, bool, complex, str, bytes, type(None), np.float64, range}
# These come as they would in a plain call.
EXPECTED = (StopIteration, GeneratorExit, KeyError, ImportError)
UNCHANGED = (Symbol, Array, StandIn, np.generic, np.dtype, enum.Enum, str, int, float)


class Globals(dict):
    """The globals of a module, and the builtins, as a copy sees them."""

    __slots__ = ("mirror", "names")
    mirror: Mirror
    names: dict[str, Any]

    def __missing__(self, name: str) -> Any:
        self[name] = found = self.mirror(self.mirror.seen.value(_look_up, self.names, name))
        return found


def _look_up(names: dict[str, Any], name: str) -> Any:
    return names[name] if name in names else vars(builtins)[name]


def _parts(function: FunctionType, _: Any) -> list[Any]:
    """Return all that a function brings along; for a cell that is empty, MISSING."""
    parts: list[Any] = [function.__code__, function.__defaults__, function.__kwdefaults__]
    parts.append(len(vars(function)))
    for cell in function.__closure__ or ():
        try:
            parts.append(cell.cell_contents)
        except ValueError:
            parts.append(MISSING)
    return parts


class Mirror:
    """Makes the stand-in of anything, once.

    Attributes
    ----------
    lasting : bool
        Whether the recording is to serve more than one run.
    seen : Sightings
        What has been read from outside.
    refusals : list
        All that were raised below a copy, even if it caught them.
    path : Path
        The one that is being recorded. The mirror serves NumPy's protocols for its symbols.
    catches : bool
        Whether a copy has a handler for exceptions.
    caught : (str, (str, int)) or None
        The name and place of the last exception that such a handler may have got.
    in_trial : bool
        Whether a library is calling copies back with floats.
    """

    path: Path
    apply_ufunc, call = staticmethod(arrays.apply_ufunc), staticmethod(arrays.call)
    attribute = staticmethod(arrays.attribute)
    numerical, opaque = library.numerical_call, opaque.call

    def __init__(self, lasting: bool) -> None:
        self.seen, self.lasting = Sightings(), lasting
        self.refusals: list[Refusal] = []
        self._made: dict[int, tuple[Any, Any]] = {}
        self._globals: dict[int, Globals] = {}
        self._copies: list[FunctionType] = []
        self._identities: dict[bool, tuple[str, int]] = {}  # by whether it is with a name
        self.catches = self.in_trial = self._truths = False
        self.caught: tuple[str, tuple[str, int]] | None = None

    def __call__(self, thing: Any) -> Any:
        """Return what a copy gets in place of something."""
        if type(thing) in SIMPLE:
            self._truths = self._truths or type(thing) is bool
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
            self.seen.whole(thing)
            view = thing.view(Array)
            view.flags.writeable = False
            return view
        if kind in (list, tuple, dict, set, frozenset):
            return self._container(thing)
        if isinstance(thing, UNCHANGED):
            if isinstance(thing, np.void):  # a view of a structured array
                self.seen.whole(thing)
            elif not isinstance(thing, Symbol | Array | StandIn) and not is_from(kind, LIBRARIES):
                self._watch_subclass(thing)
            return thing
        if callable(thing):
            return self._callable(thing)
        if sparse.issparse(thing):
            self.seen.whole(thing)
            return Sparse((1.0, thing))
        return self.proxy(thing)

    def _watch_subclass(self, thing: Any) -> None:
        """Watch a member of an enum, or a number of the user's own class, which has no stand-in."""
        self.seen.whole(getattr(thing, "__dict__", None))
        for kind in type(thing).__mro__:
            for _, member in () if is_from(kind, LIBRARIES) else self.seen.value(members, kind, 0):
                function = getattr(member, "fget", member)
                if type(function) is FunctionType and not is_from(function, LIBRARIES):
                    self.seen.provable = False

    def _container(self, thing: Any) -> Any:
        if type(thing) not in (tuple, frozenset):
            self.seen.value(entries, thing, None)
        if type(thing) is dict:
            made = self._keep(thing, FrozenDict())  # before its entries, which may refer to it
            dict.update(made, {self(key): self(value) for key, value in thing.items()})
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
        if kind in (MethodType, BuiltinFunctionType) and is_from(type(owner), LIBRARIES):
            if not isinstance(owner, ModuleType | None):
                return getattr(self(owner), thing.__name__)
        elif kind is BuiltinFunctionType:  # it may well change its object
            return partial(library.refused, thing)
        if kind is partial:
            return partial(self(thing.func), *self(thing.args), **self(thing.keywords))
        if kind is np.vectorize:
            return partial(each, self(self.seen.value(getattr, thing, "pyfunc")))
        if thing is type or thing is super:
            return library.Function(thing, self._type if thing is type else self._super, self)
        if tables.family(thing):
            self.seen.whole(thing)
            return tables.Interpolator(thing, self)
        # Numba and the caches of `functools` keep the function that they were made from.
        if is_from(kind, {"numba", "functools"}) and hasattr(thing, "__wrapped__"):
            return self(thing.__wrapped__)
        if isinstance(thing, vars(ctypes)["_CFuncPtr"]):
            return library.Function(thing, partial(library.foreign_call, self, thing), self)
        if is_from(thing, LIBRARIES) and hasattr(thing, "__name__"):
            if not is_from(getattr(thing, "__wrapped__", thing), LIBRARIES):
                self.seen.provable = False  # it runs the user's function on the true globals
            return library.stand_in(thing, self)
        if not isinstance(thing, type) and type(kind.__call__) is not FunctionType and _pure(thing):
            return library.Function(thing, partial(library.foreign_call, self, thing), self)
        return self.proxy(thing)

    def proxy(self, thing: Any, own: bool = False) -> Any:
        """Return the stand-in of an object, which may be changed if the function has made it."""
        return proxy_class(cast(Any, type(thing)))(thing, self, own)

    def copy(self, function: FunctionType) -> Callable[..., Any]:
        """Return a function that runs the same code on stand-ins."""
        code = function.__code__
        store, identities, catches = habits_of(code, code.co_freevars)
        for named, line in identities:
            self._identities.setdefault(named, (code.co_filename, line))
        if catches and not self.catches:
            self.catches = True
            self.watch_handlers()
        if store is not None:
            problem = f"assigning to the outer variable `{store[0]}` is a side effect"
            return lambda *args, **options: _refuse(problem, (code.co_filename, store[1]))
        cells = tuple(CellType() for _ in code.co_freevars)
        made = FunctionType(code, self._globals_of(function.__globals__), None, None, cells)
        self._made.setdefault(id(function), (function, made))  # its closure may hold itself
        self._copies.append(made)
        _, defaults, keywords, _, *contents = self.seen.value(_parts, function, None)
        made.__defaults__ = defaults and tuple(map(self, defaults))
        made.__kwdefaults__ = keywords and dict(self(keywords))
        for name, cell, content in zip(code.co_freevars, cells, contents, strict=True):
            if content is not MISSING:
                cell.cell_contents = content if name == "__class__" else self(content)
        return made

    def identity(self) -> tuple[str, int] | None:
        """Return a place at which a copy may test whether something ``is True``."""
        return self._identities.get(False) or (self._identities.get(True) if self._truths else None)

    def watch_handlers(self) -> None:
        """Have each exception that passes a copy noted, since that may be one of our own making."""
        self.path.strict = True
        sys.settrace(self._on_call)

    def _on_call(self, frame: FrameType, event: str, argument: Any) -> Any:
        frame.f_trace_lines = False
        return self._on_event if MARK in frame.f_globals else None

    def _on_event(self, frame: FrameType, event: str, argument: Any) -> Any:
        unexpected = event == "exception" and not issubclass(argument[0], EXPECTED)
        if unexpected and not self.in_trial and self.path.patience < 0:
            self.caught = argument[0].__name__, (frame.f_code.co_filename, frame.f_lineno)
        return self._on_event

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
        return Parent(getattr(args[0], "_real", args[0]), args[1])

    def release(self) -> None:
        """Undo the cycles, which would keep the user's objects alive until they are collected."""
        for names in self._globals.values():
            names.clear()
        self._made.clear()
        self._globals.clear()
        self._copies.clear()
        vars(self).pop("path", None)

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


def _pure(thing: Any) -> bool:
    """Tell a function of an extension module from an object that can be called."""
    return not is_from(type(thing), LIBRARIES - {"builtins"}) and hasattr(thing, "__name__")


def _refuse(problem: str, place: tuple[str, int]) -> None:
    raise Refusal(problem, NO_EFFECTS, place)
