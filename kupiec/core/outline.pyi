from collections.abc import Callable
from typing import TypeVar

from kupiec.core.arrays import Ints
from kupiec.core.table import RuleTable

_Opening = TypeVar("_Opening")
_Closing = TypeVar("_Closing")

class Outliner:
    def __init__(self, table: RuleTable) -> None: ...
    def outline(
        self,
        rules: Ints,
        tokens: tuple[str, ...] | None,
        openings: list[_Opening],
        spell: Callable[[str], str],
        closing: _Closing,
    ) -> list[_Opening | str | _Closing]: ...
