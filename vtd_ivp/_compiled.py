"""Loading the compiled code.

The kernel is left out if it was not built, if it cannot be loaded, or if VTD_IVP_NO_KERNEL is set.
"""

from __future__ import annotations

import importlib
import os
from pathlib import Path
from typing import Any
from zlib import crc32


def _stale_sources(root: Path) -> list[str]:
    """Return the files of a checkout that have changed since they were compiled."""
    stamp = root / "built_from.txt"
    if not stamp.exists():
        return [path.name for kind in ("so", "pyd") for path in root.rglob(f"*.{kind}")]
    sums = dict(line.split()[::-1] for line in stamp.read_text().splitlines())
    return [
        name
        for name, known in sums.items()
        if not (root / name).exists() or crc32((root / name).read_bytes()) != int(known)
    ]


def _refuse_stale_build(root: Path) -> None:
    if (root.parent / "tools" / "declarations.py").exists() and (stale := _stale_sources(root)):
        raise ImportError(
            f"The compiled modules of vtd_ivp do not match their sources ({stale[0]}). "
            f"Build them again with `pip install -e {root.parent}`."
        )


def __getattr__(name: str) -> Any:
    # On first use, since the kernel implements interfaces of modules that import this one.
    if name not in ("kernel", "HAS_KERNEL"):
        raise AttributeError(name)
    kernel = None
    if os.environ.get("VTD_IVP_NO_KERNEL", "") in ("", "0"):
        try:
            kernel = importlib.import_module("._engine.kernel.engine", __package__)
        except Exception:  # a binary that does not fit its surroundings raises all sorts
            kernel = None
    globals().update(kernel=kernel, HAS_KERNEL=kernel is not None)
    return globals()[name]


_refuse_stale_build(Path(__file__).parent)
