from kupiec.engine.layouts import ChainLayout
from kupiec.engine.trellis import Trellis

class ChainTrellis(Trellis):
    def __init__(self, layout: ChainLayout) -> None: ...
