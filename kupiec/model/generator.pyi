from kupiec.core.arrays import Floats, Ints, Longs
from kupiec.core.table import RuleTable

class Generator:
    too_many_words: int
    too_many_nodes: int
    def __init__(self, seed: int, max_words: int, max_nodes: int) -> None: ...
    def run(self, n: int, patience: int, derivations: bool = False) -> tuple[Ints, Longs]: ...

class RuleGenerator(Generator):
    def __init__(
        self,
        table: RuleTable,
        probs: Floats,
        seed: int,
        max_words: int,
        max_nodes: int,
        tilt: float = 1.0,
    ) -> None: ...
