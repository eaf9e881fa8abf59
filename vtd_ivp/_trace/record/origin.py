"""Telling the code of Python, NumPy, SciPy and pandas from the user's, whatever that is named."""

from __future__ import annotations

import os
import sys
from functools import lru_cache
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

NUMERICAL = {"numpy", "scipy", "pandas"}
LIBRARIES = NUMERICAL | sys.stdlib_module_names


def module_of(thing: Any) -> str:
    """Return the name of the module that something comes from, unless that name is borrowed."""
    if isinstance(thing, np.ufunc):
        return "numpy"
    if type(thing) is FunctionType:
        # The functions of NumPy before 1.25 are generated, and their globals have no name.
        names = thing.__globals__
        return _genuine(names.get("__name__") or thing.__module__ or "", names.get("__file__"))
    if isinstance(thing, ModuleType):
        return _genuine(thing.__name__, vars(thing).get("__file__"))
    name = getattr(thing, "__module__", None) or type(thing).__module__
    if not isinstance(name, str) or name not in sys.modules:
        return ""
    return _genuine(name, vars(sys.modules[name]).get("__file__"))


@lru_cache(maxsize=1024)
def _genuine(name: str, file: str | None) -> str:
    top = name.partition(".")[0]
    if file is None or top not in LIBRARIES:
        return name
    if top in NUMERICAL:
        return name if f"{os.sep}{top}{os.sep}" in file else ""
    home = os.path.dirname(os.path.realpath(os.__file__))
    file, binary = os.path.realpath(file), not file.endswith((".py", ".pyc"))
    inside = file.startswith(home + os.sep) and "-packages" not in file[len(home) :]
    return name if inside or binary else ""


def is_from(thing: Any, packages: Any) -> bool:
    """Tell whether a function, class or module comes from one of these packages."""
    return module_of(thing).partition(".")[0] in packages
