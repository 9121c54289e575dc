from kupiec.constrained.rule_trie import RuleTrie
from kupiec.core.arrays import Floats, Longs
from kupiec.model.generator import Generator

class IntersectionGenerator(Generator):
    def __init__(
        self,
        rules: RuleTrie,
        moves: Longs,
        factors: Floats,
        totals: Floats,
        seed: int,
        max_words: int,
        max_nodes: int,
    ) -> None: ...
