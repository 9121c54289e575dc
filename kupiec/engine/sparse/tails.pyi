from kupiec.engine.layouts import SparseLayout
from kupiec.engine.trellis import Trellis

class TailTrellis(Trellis):
    def __init__(self, layout: SparseLayout) -> None: ...
