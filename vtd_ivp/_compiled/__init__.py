"""The compiled kernel: an engine for problems in double precision.

It is left out if it was not built, if it cannot be loaded, or if VTD_IVP_NO_KERNEL is set.
"""

from __future__ import annotations

import importlib
import os
from typing import Any


def __getattr__(name: str) -> Any:
    # On first use, since the kernel implements interfaces of modules that import this one.
    if name not in ("kernel", "HAS_KERNEL"):
        raise AttributeError(name)
    kernel = None
    if os.environ.get("VTD_IVP_NO_KERNEL", "") in ("", "0"):
        try:
            kernel = importlib.import_module(".engine", __name__)
        except Exception:  # a binary that does not fit its surroundings raises all sorts
            kernel = None
    globals().update(kernel=kernel, HAS_KERNEL=kernel is not None)
    return globals()[name]
