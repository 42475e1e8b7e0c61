"""The version and the compiled kernels. pyproject.toml declares everything else."""

import runpy
import sys
from email import message_from_string
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

FLAGS = ["-std=gnu11", "-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd", "-fvisibility=hidden"]
PLAIN_COMPLEX = "-fcx-limited-range"
"""Complex products without the checks for infinity. Older versions of clang lack it."""


class BuildKernels(build_ext):
    """Builds nothing where there is no compiler, or no Python headers. An error in a kernel still fails the build."""

    def compiles(self, *flags: str) -> bool:
        with TemporaryDirectory() as folder:
            Path(folder, "probe.c").write_text("#include <Python.h>\n")
            try:
                self.compiler.compile([f"{folder}/probe.c"], folder, extra_postargs=list(flags))
            except (CCompilerError, ExecError, PlatformError):
                return False
        return True

    def build_extensions(self) -> None:
        if not self.compiles(*FLAGS):
            self.warn("no C compiler or no Python headers: the slower NumPy kernels will be used")
            for extension in self.extensions:  # An earlier build's library would be packed into the wheel.
                Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
            self.extensions = []
        elif self.compiles(PLAIN_COMPLEX):
            for extension in self.extensions:
                extension.extra_compile_args.append(PLAIN_COMPLEX)
        super().build_extensions()


def kernels(package: str) -> Extension:
    folders = [Path("hil/kernels"), Path(package, "kernels")]
    return Extension(
        f"{package}.kernels._compiled",
        sorted({"hil/kernels/binding.c", *map(str, folders[1].rglob("*.c"))}),
        include_dirs=[str(folders[0]), numpy.get_include()],
        depends=sorted({str(header) for folder in folders for header in folder.rglob("*.h")}),
        extra_compile_args=FLAGS.copy(),
        # gcc exports cloned functions, and another library's of the same name must not take their place.
        extra_link_args=["-Wl,-Bsymbolic"] if sys.platform == "linux" else [],
    )


def version() -> str:
    """The version that a source distribution was given, or else the one from git, or else the last release's."""
    release = runpy.run_path("hil/release.py")
    if Path("PKG-INFO").is_file():
        return message_from_string(Path("PKG-INFO").read_text("utf-8"))["Version"]
    return release["version_from_git"](Path.cwd()) or f"{release['LAST_RELEASE']}+unknown"


setup(
    version=version(),
    ext_modules=[kernels("hil"), kernels("sim_backend")],
    cmdclass={"build_ext": BuildKernels},
    # Also beside the sources, since Python started in the checkout imports those rather than the installed copy.
    options={"build_ext": {"inplace": True}},
)
