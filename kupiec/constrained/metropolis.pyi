from kupiec.arrays import Floats, Ints, Longs
from kupiec.constrained.ngrams import NgramTrie
from kupiec.language.generator import RuleGenerator
from kupiec.table import RuleTable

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
