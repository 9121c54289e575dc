"""Builds the compiled modules. KUPIEC_CHECKED=1 turns on bounds checks and AddressSanitizer."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("KUPIEC_CHECKED") == "1"
SANITIZE = ["-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []
OPTIMIZE = ["-O1", "-g"] if CHECKED else ["-O3", "-g0"]
PRIMITIVES_MODULE = "kupiec.engine.primitives"


def files(pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in Path().glob(pattern))


def extension(source: str) -> Extension:
    name = source.removesuffix(".pyx").replace("/", ".")
    # One module holds the SIMD code; the others reach it through a table of function pointers.
    c_sources = files("csrc/*.c") if name == PRIMITIVES_MODULE else []
    return Extension(
        name,
        [source, *c_sources],
        include_dirs=["csrc"],
        depends=files("csrc/*.h"),
        extra_compile_args=[*OPTIMIZE, *SANITIZE, "-ffp-contract=fast"],
        extra_link_args=SANITIZE,
    )


setup(
    ext_modules=cythonize(
        [extension(source) for source in files("kupiec/**/*.pyx")],
        build_dir="build/checked" if CHECKED else "build/cython",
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
