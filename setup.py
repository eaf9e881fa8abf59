"""Builds the compiled modules: all of them, or none.

They are the kernel in vtd_ivp/_engine/kernel, and the Python modules that tools/declarations.py
describes. They refer to each other's C structures, so some without the rest would not import.
Without any, the package runs from its Python sources.
"""

import multiprocessing
import os
import runpy
import sys
from pathlib import Path
from zlib import crc32

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ROOT = Path("vtd_ivp")
KERNEL = ROOT / "_engine" / "kernel"
STAMP = ROOT / "built_from.txt"  # `_compiled.py` reads it
TOOL = runpy.run_path("tools/declarations.py")
PACKAGE = TOOL["Package"](ROOT)
SHARED = {"language_level": 3, "infer_types": True, "cpow": True, "auto_pickle": False}
# Attributes of compiled classes have no lock. So those of objects that threads share, which are the
# tables and what a `Model` keeps beside its idle setups, must never be bound anew.
SHARED["freethreading_compatible"] = True
DIRECTIVES = {
    ".pyx": {**SHARED, "boundscheck": False, "wraparound": False, "cdivision": True},
    # These mean the same whether they are compiled or not.
    ".py": {**SHARED, "annotation_typing": False, "nonecheck": True, "binding": False},
}


def extensions() -> list[Extension]:
    """List the modules to compile."""
    headers = sorted(path.as_posix() for path in KERNEL.glob("*.h"))
    return [
        Extension(
            ".".join(source.with_suffix("").parts),
            [source.as_posix()],
            include_dirs=[KERNEL.as_posix()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
            depends=headers if source.suffix == ".pyx" else [],
        )
        for source in sorted([*KERNEL.glob("*.pyx"), *PACKAGE.compiled.values()])
    ]


def sources() -> list[Path]:
    """List the files that go into the compiled modules."""
    kernel = [path for kind in ("pyx", "pxd", "h") for path in KERNEL.glob(f"*.{kind}")]
    return [*kernel, *PACKAGE.compiled.values()]


def update(path: Path, content: bytes) -> None:
    """Write a file, unless that would only make it look new."""
    if not (path.exists() and path.read_bytes() == content):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


class AllOrNothing(build_ext):
    """Falls back to no extensions, whether Cython or the C compiler fails."""

    def run(self) -> None:
        """Build, or remove what is there from this or an earlier build."""
        inplace = self.inplace or self.editable_mode
        try:
            self._translate()
            super().run()
        except Exception as error:
            if os.environ.get("VTD_IVP_EXPECT_KERNEL") == "1":
                raise
            print(f"vtd_ivp: building without compiled code, after {error!r}", file=sys.stderr)
            self.extensions = self.distribution.ext_modules = []
        wanted = {extension.name for extension in self.extensions}
        for base in [Path(self.build_lib), *[Path()] * bool(inplace)]:
            for path in [*(base / ROOT).rglob("*.so"), *(base / ROOT).rglob("*.pyd")]:
                if ".".join(path.relative_to(base).parts).rsplit(".", 2)[0] not in wanted:
                    path.unlink()
        if inplace:
            used = sources() if wanted else []
            lines = (f"{crc32(p.read_bytes())} {p.relative_to(ROOT).as_posix()}\n" for p in used)
            STAMP.write_text("".join(lines))

    def _translate(self) -> None:
        import numpy
        from Cython.Build import cythonize

        # Cython wants the declarations beside the sources, so it gets a copy of the tree.
        copy = Path(self.build_temp, "tree")
        for path in [*sources(), *ROOT.rglob("__init__.py")]:
            update(copy / path, path.read_bytes())
        for name, path in PACKAGE.compiled.items():
            text = TOOL["Declarations"](PACKAGE, name).text()
            update(copy / path.with_suffix(".pxd"), text.encode())
        self.parallel = self.parallel or os.cpu_count()
        threads = self.parallel if sys.platform == "linux" else 0
        if threads:  # workers of any other kind, the default since Python 3.14, run this file again
            multiprocessing.set_start_method("fork", force=True)
        home = Path.cwd()
        os.chdir(copy)  # so that tracebacks name the sources
        try:
            for suffix, directives in DIRECTIVES.items():
                chosen = {e.name: e for e in self.extensions if e.sources[0].endswith(suffix)}
                for done in cythonize(
                    [*chosen.values()], compiler_directives=directives, nthreads=threads, quiet=True
                ):
                    chosen[done.name].sources = [str(copy / done.sources[0])]
                    chosen[done.name].include_dirs.append(numpy.get_include())
        finally:
            os.chdir(home)

    def build_extension(self, extension: Extension) -> None:
        """Compile one module; debugging symbols would double the time."""
        if self.compiler.compiler_type == "unix":
            level = "-O3" if extension.depends else "-O2"
            if "-fsanitize" in os.environ.get("CFLAGS", ""):  # their checks are slow to optimise
                level = "-O1"
            extension.extra_compile_args = ["-g0", level]
            if extension.name.endswith(".interpreter"):  # it rounds each product, as Python does
                extension.extra_compile_args.append("-ffp-contract=off")
        super().build_extension(extension)


setup(ext_modules=extensions(), cmdclass={"build_ext": AllOrNothing})
