from kupiec.core.arrays import Floats, Ints, Longs
from kupiec.core.batch import Batch
from kupiec.engine.layouts import ForestLayout
from kupiec.engine.trellis import Trellis

class ListingTrellis(Trellis): ...

class Forest:
    def __init__(
        self,
        layout: ForestLayout,
        weights: Floats,
        run_weights: Floats,
        word_weights: Floats,
        empty_values: Floats,
        true_weights: Floats,
    ) -> None: ...
    def run(
        self, trellis: Trellis, batch: Batch | None, largest_buffer: float
    ) -> tuple[Ints, Longs, Longs, Floats, Ints]: ...
