from kupiec.core.arrays import Floats
from kupiec.engine.forest.forest import Forest
from kupiec.engine.layouts import ForestLayout

class PosteriorForest(Forest):
    def __init__(
        self,
        draws: int,
        seed: int,
        layout: ForestLayout,
        weights: Floats,
        run_weights: Floats,
        word_weights: Floats,
        empty_values: Floats,
        true_weights: Floats,
        /,
    ) -> None: ...
