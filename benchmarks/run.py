"""Benchmark vtd_ivp against other solvers; print tables, and write them and plots to a folder.

It needs the extra `benchmark` and an otherwise idle machine. Memory is measured on Linux only.
"""

from __future__ import annotations

import argparse
import os
import platform
import re
from importlib.metadata import version
from pathlib import Path
from time import perf_counter

import sksundae
import solve_dae.integrate  # noqa: F401  (now, so that no timed run pays for the import)
from report import Report
from sections import SECTIONS

import vtd_ivp

PACKAGES = ("numpy", "scipy", "scikit-sundae", "solve_dae", "CyRK", "pydiffsol", "casadi", "pyamg")
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
CPU_INFO = Path("/proc/cpuinfo")
DEFAULT_OUTPUT = Path(__file__).resolve().parents[1] / "build" / "benchmarks"


def environment() -> dict[str, object]:
    model = CPU_INFO.exists() and re.search(r"model name\s*: (.*)", CPU_INFO.read_text())
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return {
        "compiled kernel": "in use" if vtd_ivp.HAS_KERNEL else "NOT in use",
        "processor": f"{model[1] if model else platform.processor()}, {cores} cores",
        "system": f"{platform.system()} {platform.machine()}",
        **{name: os.environ[name] for name in THREAD_LIMITS if name in os.environ},
        "Python": platform.python_version(),
        "vtd_ivp": vtd_ivp.__version__,
        **{package: version(package) for package in PACKAGES},
        "SUNDIALS": sksundae.SUNDIALS_VERSION,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--output", type=Path, default=DEFAULT_OUTPUT, help="default: %(default)s")
    parser.add_argument("--quick", action="store_true", help="only try each section out")
    arguments = parser.parse_args()
    names = arguments.sections or list(SECTIONS)
    if unknown := [name for name in names if name not in SECTIONS]:
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")

    report = Report(arguments.output)
    title = "Hardware and versions" + (" of a quick trial run" if arguments.quick else "")
    report.table(title, ("item", "value"), environment().items())
    for name in names:
        start = perf_counter()
        SECTIONS[name](report, arguments.quick)
        print(f"Section {name} took {perf_counter() - start:.0f} s.\n", flush=True)
    report.summarize()
    print(f"Tables and plots are in {arguments.output}.")


if __name__ == "__main__":
    main()
