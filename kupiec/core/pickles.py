"""What pickles from earlier releases need: the former names of modules, classes and attributes.

A pickle names the module of each class and function in it. Whoever moves or renames one that
a public object holds adds its former name here. `tests/test_pickles.py` opens a pickle of each.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

# A former module, and where its contents are now. No module may take one of these names again.
MOVED = {
    "corpus": "text.corpus",
    "derivations": "core.derivations",
    "formats": "text",
    "formats.arc_hmm": "hmm.arc_file",
    "formats.declarations": "hpsg.formats.declarations",
    "formats.descriptions": "hpsg.formats.descriptions",
    "formats.penn": "text.penn",
    "inference.evaluator": "inference.compiled",
    "language": "model",
    "language.check": "model.check",
    "networks.trellis": "networks.alpha_beta",
    "table": "core.table",
    "tree": "core.tree",
    "vocabulary": "text.vocabulary",
}
RENAMED = {
    ("inference.evaluator", "Program"): "CompiledGrammar",
    ("networks.trellis", "Trellis"): "AlphaBeta",
}
_LOWERED_FIELDS = {
    "_table": "table",
    "_parameters": "parameters",
    "_vocabulary": "vocabulary",
    "_program": "compiled",
    "_prior": "prior",
}


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        former = self.__name__.removeprefix("kupiec.")
        return getattr(import_module(f"kupiec.{MOVED[former]}"), RENAMED.get((former, name), name))


def keep_former_modules() -> None:
    """Let the former modules be imported. Each loads its successor only when it is used."""
    for former in MOVED:
        sys.modules[f"kupiec.{former}"] = _FormerModule(f"kupiec.{former}")


def model_state(state: dict[str, Any], lowered: Callable[..., object]) -> dict[str, Any]:
    """A pickled model's attributes. The first release kept the fields of `lowered` among them."""
    if "_lowered" in state:
        return state
    rest = dict(state)
    fields = {name: rest.pop(former, None) for former, name in _LOWERED_FIELDS.items()}
    return rest | {"_lowered": lowered(**fields)}
