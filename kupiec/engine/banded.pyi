from collections.abc import Callable

from kupiec.engine.dense import DenseTrellis

class BandedTrellis(DenseTrellis):
    share: Callable[[Callable[[int], None], int], None]
