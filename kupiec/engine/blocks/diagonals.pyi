from kupiec.engine.layouts import DenseLayout
from kupiec.engine.trellis import Trellis

class DiagonalChart(Trellis):
    def __init__(self, layout: DenseLayout) -> None: ...
