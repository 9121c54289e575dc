"""Names that a package imports on first use, so that a command pays only for what it runs."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def on_first_use(
    package: dict[str, Any], homes: Mapping[str, str | None]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, given its globals.

    `homes` has the module that defines each name, or None where the name is a subpackage. Hide the
    result from type checkers, which would otherwise accept any misspelt name.
    """
    own = package["__name__"]

    def look_up(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {own!r} has no attribute {name!r}")
        module = import_module(f"{own}.{homes[name] or name}")
        package[name] = getattr(module, name) if homes[name] else module
        return package[name]

    return look_up, lambda: sorted({*package["__all__"], *homes})
