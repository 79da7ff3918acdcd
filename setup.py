"""Builds the kernel: a driver, and per instruction set and dimension a worker and the linear algebra."""

import os
import platform
import runpy
import sys
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

CORE = Path("ebdg/_core")
GENERATED = Path("build/cython")
CHECKED = os.environ.get("EBDG_BOUNDS_CHECKS") == "1"

FLAGS = runpy.run_path(str(CORE / "flags.py"))["INSTRUCTION_FLAGS"]
INSTRUCTION_SETS = FLAGS if platform.machine().lower() in ("x86_64", "amd64") else {"baseline": []}


def extension(name: str, source: Path, flags: list[str]) -> Extension:
    return Extension(
        f"ebdg._core.{name}",
        [str(source)],
        include_dirs=[str(CORE)],
        depends=[str(header) for header in CORE.glob("*.h")],
        extra_compile_args=["-O3", "-g1", "-fno-math-errno", "-fno-wrapv", *flags],
    )


def variant(stem: str, instructions: str, dimension: int) -> Extension:
    """Cython names a module after its file, so each build gets a one-line file of its own."""
    name = f"{stem}_{instructions}_{dimension}d"
    source = GENERATED / f"{name}.pyx"
    if not source.exists():
        source.parent.mkdir(parents=True, exist_ok=True)
        source.write_text(f'include "{CORE.as_posix()}/{stem}.pyx"\n')
    # Forced inlining keeps the small arrays of vectors in registers.
    inline = "-DCYTHON_INLINE=inline __attribute__((always_inline))"
    return extension(name, source, [f"-DDIM={dimension}", inline, "-funroll-loops", *INSTRUCTION_SETS[instructions]])


class Build(build_ext):
    """Compiles in parallel, and with threads where the compiler has OpenMP."""

    def build_extensions(self) -> None:
        self.parallel = self.parallel or os.cpu_count()
        if self.has_openmp():
            for module in self.extensions:
                if "worker" not in module.name:
                    module.extra_compile_args.append("-fopenmp")
                    module.extra_link_args.append("-fopenmp")
        else:
            print("ebdg: this compiler has no OpenMP, so the solver will run on one thread", file=sys.stderr)
        super().build_extensions()

    def has_openmp(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder) / "probe.c"
            source.write_text("#include <omp.h>\nint main(void) { return !omp_get_max_threads(); }\n")
            try:
                objects = self.compiler.compile([str(source)], output_dir=folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(objects, "probe", output_dir=folder, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                return False
        return True


setup(
    cmdclass={"build_ext": Build},
    ext_modules=cythonize(
        [
            extension("kernel", CORE / "kernel.pyx", []),
            *(variant("worker", s, d) for s in INSTRUCTION_SETS for d in (1, 2, 3)),
            # Its vectors are no wider than AVX2's.
            *(variant("linear", s, d) for s in INSTRUCTION_SETS if s != "avx512" for d in (1, 2, 3)),
        ],
        build_dir=str(GENERATED),
        include_path=["."],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
)
