from kupiec.core.arrays import Floats
from kupiec.engine.forest.forest import Forest
from kupiec.engine.layouts import ForestLayout

class BestForest(Forest):
    def __init__(
        self,
        k: int,
        layout: ForestLayout,
        weights: Floats,
        run_weights: Floats,
        word_weights: Floats,
        empty_values: Floats,
        true_weights: Floats,
        /,
    ) -> None: ...
