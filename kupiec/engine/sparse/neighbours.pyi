from kupiec.engine.layouts import SparseLayout

class Neighbours:
    def __init__(self, layout: SparseLayout) -> None: ...
