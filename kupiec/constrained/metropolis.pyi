from kupiec.constrained.ngrams import NgramTrie
from kupiec.core.arrays import Floats, Ints, Longs
from kupiec.core.table import RuleTable
from kupiec.model.generator import RuleGenerator

class Chain(RuleGenerator):
    accepted: int
    def __init__(
        self,
        table: RuleTable,
        probs: Floats,
        trie: NgramTrie,
        seed: int,
        max_words: int,
        max_nodes: int,
    ) -> None: ...
    def begin(self, derivation: Ints) -> None: ...
    def walk(self, node_alphas: Floats, n: int, thin: int) -> tuple[Ints, Longs]: ...
