"""Stand-ins for objects, classes and modules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import TYPE_CHECKING, Any

from .arrays import has_symbols, real
from .kinds import StandIn
from .library import refused
from .origin import LIBRARIES, NUMERICAL, is_from, module_of
from .refusal import side_effect
from .sightings import MISSING

if TYPE_CHECKING:
    from .mirror import Mirror

ARITHMETIC = ("add", "sub", "mul", "truediv", "matmul", "pow")
SPECIAL_METHODS = [
    f"__{name}__"
    for name in (
        *("call", "getitem", "setitem", "len", "iter", "next", "contains", "bool", "float"),
        *("index", "neg", "eq", "hash", "enter", "exit", "array", *ARITHMETIC),
        *(f"r{name}" for name in ARITHMETIC),
    )
]
# Methods that change nothing, whatever library their class is from.
READING = {"get", "keys", "values", "items", "index", "count", "copy", "_asdict", "tolist"}
READING |= {*SPECIAL_METHODS} - {"__call__", "__setitem__", "__next__", "__enter__", "__exit__"}
CHANGING = {"__setitem__", "__next__", "rvs", "sample", "resample"}
LISTING = {"__iter__", "keys", "values", "items"}


def _in_classes(classes: Any, name: str) -> tuple[Any, Any]:
    for kind in classes:
        if name in vars(kind):
            return kind, vars(kind)[name]
    return None, MISSING


def _found(thing: Any, name: str) -> tuple[Any, ...]:
    """Return all on which it depends where an attribute is found."""
    kind = thing if isinstance(thing, type) else type(thing)
    return kind, name in getattr(thing, "__dict__", ()), _in_classes(kind.__mro__, name)[1]


def _result(method: Any, args: Any) -> Any:
    result = method(*args)
    return tuple(result) if method.__name__ in LISTING else result


class Proxy(StandIn):
    """Runs copies of an object's methods on itself, and hands out stand-ins of its attributes."""

    __slots__ = ("_mirror", "_own", "_real")
    _mirror: Mirror
    _own: bool

    def __init__(self, thing: Any, mirror: Mirror, own: bool) -> None:
        object.__setattr__(self, "_real", thing)
        object.__setattr__(self, "_mirror", mirror)
        object.__setattr__(self, "_own", own)

    def __setattr__(self, name: str, value: Any) -> None:
        if not self._own:
            raise side_effect(f"setting the attribute `{name}`")
        setattr(self._real, name, value)

    def __getattr__(self, name: str) -> Any:
        thing = self._real
        kind, own, found = (
            _found(thing, name) if self._own else self._mirror.seen.value(_found, thing, name)
        )
        if own and not isinstance(thing, type) and not isinstance(found, property):
            return stored(self, name)
        return bound(self, kind.__mro__, name)

    def for_library(self) -> Any:
        thing, seen = self._real, self._mirror.seen
        if is_from(type(thing), LIBRARIES) or isinstance(thing, tuple | type):
            seen.whole(thing)
        else:  # its methods then run on the true globals
            seen.provable = False
        return thing


def stored(proxy: Proxy, name: str) -> Any:
    """Return an attribute that is no method."""
    thing, mirror = proxy._real, proxy._mirror
    if proxy._own and not is_from(type(thing), LIBRARIES):
        found = _in_classes(type(thing).__mro__, name)[1]
        if name not in getattr(thing, "__dict__", ()) and not hasattr(found, "__get__"):
            return mirror(mirror.seen.value(getattr, type(thing), name))
    return getattr(thing, name) if proxy._own else mirror(mirror.seen.value(getattr, thing, name))


def bound(proxy: Proxy, classes: Any, name: str) -> Any:
    """Return an attribute from the first of these classes that has it."""
    thing, mirror = proxy._real, proxy._mirror
    kind, found = mirror.seen.value(_in_classes, classes, name)
    if kind is not None and not is_from(kind, LIBRARIES):
        is_class = isinstance(thing, type)
        if isinstance(found, staticmethod | classmethod):
            function = mirror(found.__func__)
            owner = proxy if is_class else mirror(type(thing))
            return function if isinstance(found, staticmethod) else MethodType(function, owner)
        if isinstance(found, FunctionType):
            return mirror(found) if is_class else MethodType(mirror(found), proxy)
        getter = getattr(found, "fget", None) or getattr(found, "func", None)
        if isinstance(getter, FunctionType) and hasattr(found, "__get__") and not callable(found):
            return mirror(getter)(proxy)
        if hasattr(found, "__wrapped__") and not is_class:
            return MethodType(mirror(found), proxy)
        return stored(proxy, name)
    if kind is None:
        kind, found = mirror.seen.value(_in_classes, classes, "__getattr__")
        if kind is not None and not is_from(kind, LIBRARIES):
            return bound(proxy, classes, "__getattr__")(name)
    numerical = is_from(kind or type(thing), NUMERICAL) and not proxy._own
    value = getattr(real(proxy) if numerical else thing, name)
    if numerical and not (callable(value) and hasattr(value, "__name__")):
        return value if is_from(type(value), {"pandas"}) else mirror(value)
    if not callable(value) or isinstance(found, MemberDescriptorType) or name in _own_names(thing):
        return stored(proxy, name)
    return _library_method(proxy, name, value if kind is None else _get(found, thing), numerical)


def _own_names(thing: Any) -> Any:
    return () if isinstance(thing, type) else getattr(thing, "__dict__", ())


def _get(found: Any, thing: Any) -> Any:
    if not hasattr(found, "__get__"):
        return found
    return (
        found.__get__(None, thing) if isinstance(thing, type) else found.__get__(thing, type(thing))
    )


def _library_method(proxy: Proxy, name: str, method: Any, numerical: bool) -> Any:
    thing, mirror = proxy._real, proxy._mirror
    if proxy._own:
        return method
    if numerical and "random" not in module_of(type(thing)) and name not in CHANGING:
        return partial(mirror.numerical, method)
    if name not in READING:
        return partial(refused, method)

    def read(*args: Any) -> Any:
        if name == "copy":
            return real(proxy).copy()
        if has_symbols(args):
            return mirror(getattr(real(proxy), name)(*args))
        args = tuple(map(real, args))
        result = mirror.seen.value(_result, method, args)
        result = result if result is NotImplemented else mirror(result)
        return iter(result) if name == "__iter__" else result

    return read


def _construct(proxy: Proxy, *args: Any, **options: Any) -> Any:
    kind, mirror = proxy._real, proxy._mirror
    written = [_is_written(kind, method) for method in (kind.__init__, kind.__new__)]
    if not written[0] or kind.__new__ is not object.__new__:
        made = kind(*args, **options)
        fields = getattr(kind, "__dataclass_fields__", {}).values()
        makes = any(callable(field.default_factory) for field in fields)
        if any(written) or makes or hasattr(kind, "__post_init__"):
            mirror.seen.provable = False
        return mirror.proxy(made, True)
    made = mirror.proxy(object.__new__(kind), True)
    bound(made, kind.__mro__, "__init__")(*args, **options)
    return made


def _is_written(kind: type, method: Any) -> bool:
    """Tell a constructor of the user's from one that is inherited, or only stores its arguments."""
    if type(method) is not FunctionType or is_from(method, LIBRARIES):
        return False
    record = hasattr(kind, "__dataclass_fields__") or hasattr(kind, "_fields")
    return not (record and method.__code__.co_filename == "<string>")


def _forward(name: str) -> Any:
    def method(proxy: Proxy, *args: Any, **options: Any) -> Any:
        return bound(proxy, type(proxy._real).__mro__, name)(*args, **options)

    return method


@lru_cache(maxsize=128)
def proxy_class(kind: type) -> type[Proxy]:
    """Return a class of stand-ins that has just the special methods of this one."""
    methods: dict[str, Any] = {"__slots__": ()}
    if issubclass(kind, type):
        methods["__call__"] = _construct
    elif kind is FunctionType:
        methods["__call__"] = lambda proxy, *args, **options: proxy._mirror.copy(proxy._real)(
            *args, **options
        )
    else:
        for name in SPECIAL_METHODS:
            if _in_classes(kind.__mro__[:-1], name)[0] is not None:
                methods[name] = _forward(name)
    made = type(kind.__name__, (Proxy,), methods)
    for abstract in (Sequence, Mapping):  # which `match` asks for
        if issubclass(kind, abstract):
            abstract.register(made)
    return made


class Parent:
    """What `super` returns."""

    def __init__(self, kind: type, proxy: Proxy) -> None:
        thing = proxy._real
        classes = (thing if isinstance(thing, type) else type(thing)).__mro__
        self.lookup = partial(bound, proxy, classes[classes.index(kind) + 1 :])

    def __getattribute__(self, name: str) -> Any:
        return object.__getattribute__(self, "lookup")(name)


class Module(StandIn):
    """Hands out stand-ins for the contents of a module."""

    def __init__(self, module: ModuleType, mirror: Mirror) -> None:
        vars(self).update(_real=module, _mirror=mirror)

    def __setattr__(self, name: str, value: Any) -> None:
        raise side_effect(f"setting `{self._real.__name__}.{name}`")

    def __getattr__(self, name: str) -> Any:
        module, mirror = self._real, self._mirror
        vars(self)[name] = made = mirror(mirror.seen.value(getattr, module, name))
        return made
