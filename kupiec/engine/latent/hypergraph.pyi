from kupiec.core.arrays import Floats, Ints, Longs

class Refinement:
    def __init__(
        self,
        sizes: Ints,
        rules: Ints,
        offsets: Longs,
        weights: Floats,
        tags: Ints,
        emissions: Floats,
    ) -> None: ...
