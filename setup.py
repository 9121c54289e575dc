"""Builds the compiled modules. KUPIEC_CHECKED=1 turns on bounds checks and AddressSanitizer."""

import gc
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("KUPIEC_CHECKED") == "1"
SANITIZE = ["-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []
BUILD = "build/checked" if CHECKED else "build/cython"
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
SHARED_HEADERS = ["csrc/primitives.h", "csrc/chain.h", "csrc/float_mode.h"]
PRIMITIVES_MODULE = "kupiec.engine.primitives"
# Cython's support for memoryviews is built once, here, and not again in every module.
SUPPORT_MODULE = "kupiec.engine.cython_support"
# These spend their time in calls to Python or to the primitives, or run once for a grammar.
LIGHT_MODULES = (
    SUPPORT_MODULE,
    "kupiec.compiler.horn",
    "kupiec.core.outline",
    "kupiec.engine.blocks.panels",
    "kupiec.engine.forest.posterior",
    "kupiec.engine.forest.tally",
)


def files(pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in Path().glob(pattern))


def optimization(name: str) -> list[str]:
    if CHECKED:
        return ["-O1", "-g"]
    if name == PRIMITIVES_MODULE:
        # The primitives are unrolled by hand, and -O3 would only make them slower to compile.
        # Python's own -fwrapv hampers their address arithmetic.
        return ["-O2", "-g0", "-fno-wrapv"]
    return ["-O1" if name in LIGHT_MODULES else "-O3", "-g0"]


def extension(name: str, source: str) -> Extension:
    # One module holds the SIMD code; the others reach it through a table of function pointers.
    has_simd = name == PRIMITIVES_MODULE
    own_headers = files("csrc/latent/*.h") * name.startswith("kupiec.engine.latent")
    return Extension(
        name,
        [source, *files("csrc/*.c") * has_simd],
        include_dirs=["csrc"],
        depends=files("csrc/*.h") if has_simd else [*SHARED_HEADERS, *own_headers],
        extra_compile_args=[
            *optimization(name),
            *SANITIZE,
            "-ffp-contract=fast",
            "-Wno-unused-function",
        ],
        extra_link_args=SANITIZE,
    )


class BuildInParallel(build_ext):
    """Starts the largest module first, and compiles its sources side by side."""

    def build_extensions(self) -> None:
        compile_in_turn = self.compiler.compile

        def compile_together(sources: list[str], **options: object) -> list[str]:
            with ThreadPoolExecutor(CORES) as pool:
                parts = pool.map(lambda source: compile_in_turn([source], **options), sources)
                return [path for part in parts for path in part]

        # An editable install would reset this if it were given as an option.
        self.compiler.compile, self.parallel = compile_together, CORES
        self.extensions.sort(key=lambda module: -len(module.sources))
        super().build_extensions()


def main() -> None:
    sources = {
        path.removesuffix(".pyx").replace("/", "."): path for path in files("kupiec/**/*.pyx")
    }
    sources[SUPPORT_MODULE] = f"{BUILD}/cython_support.c"
    Path(BUILD).mkdir(parents=True, exist_ok=True)
    gc.set_threshold(1_000_000)  # Cython's trees are large, and all alive.
    setup(
        ext_modules=cythonize(
            [extension(name, source) for name, source in sources.items()],
            nthreads=CORES,
            build_dir=BUILD,
            shared_utility_qualified_name=SUPPORT_MODULE,
            compiler_directives={
                "language_level": 3,
                "boundscheck": CHECKED,
                "initializedcheck": CHECKED,
                "show_performance_hints": not CHECKED,
                "wraparound": False,
                "cdivision": True,
                # Nothing pickles or inspects these classes, and that code is slow to build.
                "auto_pickle": False,
                "binding": False,
            },
        ),
        cmdclass={"build_ext": BuildInParallel},
    )


# Cython's workers import this file again on platforms that spawn them.
if __name__ == "__main__":
    main()
