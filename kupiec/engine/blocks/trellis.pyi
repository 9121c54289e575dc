from kupiec.engine.blocks.layout import BlockLayout
from kupiec.engine.trellis import Trellis

class BlockTrellis(Trellis):
    step_list: list[object]
    def __init__(self, layout: BlockLayout, packing: bool = False) -> None: ...
