from kupiec.core.arrays import Floats, Ints, Longs
from kupiec.core.batch import Batch
from kupiec.engine.trellis import Trellis

class SpanReader:
    def __init__(
        self,
        height: int,
        rows: Longs,
        symbols: Ints,
        phrasal: int,
        offsets: Longs,
        parents: Ints,
        log_factors: Floats,
    ) -> None: ...
    def run(
        self, trellis: Trellis, batch: Batch
    ) -> tuple[tuple[Floats, Ints, Floats], list[Floats]]: ...
