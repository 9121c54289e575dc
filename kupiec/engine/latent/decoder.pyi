from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from kupiec.core.arrays import Floats, Ints
from kupiec.engine.latent.coarse import CoarseChart
from kupiec.engine.latent.hypergraph import Refinement

class Decoder:
    def __init__(self, chart: CoarseChart, grammars: Iterable[Refinement], memory: int) -> None: ...
    def parse(
        self,
        scores: Floats,
        scales: Floats,
        rows: Ints,
        crossing: NDArray[np.uint8] | None,
        threshold: float,
    ) -> Ints | None: ...
