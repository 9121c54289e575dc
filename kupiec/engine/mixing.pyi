from kupiec.core.arrays import Floats, Ints, Longs
from kupiec.core.batch import Batch
from kupiec.engine.layouts import Relation, Semiring, SharedLayout

def distinct_tokens(batch: Batch, merge: bool) -> tuple[Ints, Ints, Longs]: ...

class Mixer:
    start: int
    end: int
    def __init__(
        self,
        offsets: Longs,
        firsts: Longs,
        ends: Longs,
        symbols: SharedLayout,
        start: int,
        most: int,
        full: bool,
    ) -> None: ...
    def lexicon(self) -> Relation: ...
    def mix(
        self, semiring: Semiring, factors: Floats, weights: Floats, longer: Floats, least: float
    ) -> int: ...
    def mix_back(
        self,
        semiring: Semiring,
        factors: Floats,
        weights: Floats,
        longer: Floats,
        gradient: Floats | None,
    ) -> Floats: ...
