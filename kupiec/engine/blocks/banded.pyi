from collections.abc import Callable

from kupiec.engine.blocks.dense import DenseTrellis

class BandedTrellis(DenseTrellis):
    threads: int
    share: Callable[[Callable[[int], None], int], None]
