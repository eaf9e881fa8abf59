"""Loads the compiled kernel, unless it was not built or VTD_IVP_NO_KERNEL is set.

The other files here are the parts that `_kernel.pyx` includes.
"""

from __future__ import annotations

import importlib
import os
from typing import Any


def _load() -> Any:
    if os.environ.get("VTD_IVP_NO_KERNEL", "") not in ("", "0"):
        return None
    try:
        return importlib.import_module("vtd_ivp._kernel")
    except ImportError:
        return None


kernel = _load()
HAS_KERNEL: bool = kernel is not None
