from kupiec.core.arrays import Bools
from kupiec.core.batch import Batch
from kupiec.engine.forest.forest import ListingTrellis
from kupiec.engine.items.layout import ItemLayout

class ItemFinder(ListingTrellis):
    def __init__(self, layout: ItemLayout) -> None: ...
    def affords(self, batch: Batch) -> Bools: ...
