"""Builds the compiled modules. KUPIEC_CHECKED=1 turns on bounds checks and AddressSanitizer."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("KUPIEC_CHECKED") == "1"
SANITIZE = ["-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []
OPTIMIZE = ["-O1", "-g"] if CHECKED else ["-O3", "-g0"]
# The primitives are unrolled by hand, and -O3 would only make them slower to compile.
# Python's own -fwrapv hampers their address arithmetic.
SIMD_OPTIMIZE = [] if CHECKED else ["-O2", "-fno-wrapv"]
BUILD = "build/checked" if CHECKED else "build/cython"
PRIMITIVES_MODULE = "kupiec.engine.primitives"
# Cython's support for memoryviews is built once, here, and not again in every module.
SUPPORT_MODULE = "kupiec.engine.cython_support"


def files(pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in Path().glob(pattern))


def extension(name: str, source: str) -> Extension:
    # One module holds the SIMD code; the others reach it through a table of function pointers.
    has_simd = name == PRIMITIVES_MODULE
    return Extension(
        name,
        [source, *files("csrc/*.c") * has_simd],
        include_dirs=["csrc"],
        depends=files("csrc/*.h") if has_simd else ["csrc/primitives.h", "csrc/float_mode.h"],
        extra_compile_args=[
            *OPTIMIZE,
            *SIMD_OPTIMIZE * has_simd,
            *SANITIZE,
            "-ffp-contract=fast",
            "-Wno-unused-function",
        ],
        extra_link_args=SANITIZE,
    )


modules = [(path.removesuffix(".pyx").replace("/", "."), path) for path in files("kupiec/**/*.pyx")]
modules.append((SUPPORT_MODULE, f"{BUILD}/cython_support.c"))
Path(BUILD).mkdir(parents=True, exist_ok=True)

setup(
    ext_modules=cythonize(
        [extension(name, source) for name, source in modules],
        build_dir=BUILD,
        shared_utility_qualified_name=SUPPORT_MODULE,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
