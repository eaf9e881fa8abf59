"""Builds the compiled modules: all of them, or none.

They are the kernel in vtd_ivp/_compiled, and each Python module that has a .pxd file beside it.
They refer to each other's C structures, so some without the rest would not import. Without any,
the package runs from its Python sources.
"""

import os
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

PACKAGE = Path("vtd_ivp")
KERNEL = PACKAGE / "_compiled"
DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,  # the annotations are for readers, the .pxd files for Cython
    "infer_types": True,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
}


def extensions() -> list[Extension]:
    """List the modules to compile."""
    headers = sorted(path.as_posix() for path in KERNEL.glob("*.h"))
    declared = (path.with_suffix(".py") for path in PACKAGE.rglob("*.pxd"))
    sources = sorted([*KERNEL.glob("*.pyx"), *filter(Path.exists, declared)])
    return [
        Extension(
            ".".join(source.with_suffix("").parts),
            [source.as_posix()],
            include_dirs=[KERNEL.as_posix()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
            depends=headers if source.suffix == ".pyx" else [],
        )
        for source in sources
    ]


class AllOrNothing(build_ext):
    """Falls back to no extensions, whether Cython or the C compiler fails."""

    def run(self) -> None:
        """Build, or remove what is there from this or an earlier build."""
        try:
            self._translate()
            super().run()
        except Exception as error:
            if os.environ.get("VTD_IVP_EXPECT_KERNEL") == "1":
                raise
            print(f"vtd_ivp: building without compiled code, after {error!r}", file=sys.stderr)
            for extension in self.extensions:
                name = self.get_ext_filename(extension.name)
                Path(name).unlink(missing_ok=True)
                Path(self.build_lib, name).unlink(missing_ok=True)
            self.extensions = self.distribution.ext_modules = []

    def _translate(self) -> None:
        import numpy
        from Cython.Build import cythonize

        self.parallel = self.parallel or os.cpu_count()
        for extension in self.extensions:
            # Python modules keep Python's meaning of a negative index.
            python = extension.sources[0].endswith(".py")
            [translated] = cythonize(
                [extension],
                build_dir=os.path.join(self.build_temp, "c"),
                compiler_directives={**DIRECTIVES, "wraparound": python, "boundscheck": python},
                quiet=True,
            )
            extension.sources = translated.sources
            extension.include_dirs.append(numpy.get_include())

    def build_extension(self, extension: Extension) -> None:
        """Compile one module; debugging symbols would double the time."""
        if self.compiler.compiler_type == "unix":
            extension.extra_compile_args = ["-g0", "-O3" if extension.depends else "-O2"]
            if extension.name.endswith(".interpreter"):  # it rounds each product, as Python does
                extension.extra_compile_args.append("-ffp-contract=off")
        super().build_extension(extension)


setup(ext_modules=extensions(), cmdclass={"build_ext": AllOrNothing})
