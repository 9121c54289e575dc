from kupiec.core.arrays import Floats, Longs
from kupiec.core.batch import Batch
from kupiec.engine.chain.chain import ChainTrellis

class MarkovTrellis(ChainTrellis):
    def trace(self, batch: Batch, labels: Longs) -> tuple[Floats, Longs]: ...
