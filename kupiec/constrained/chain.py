"""Setting up the Metropolis chain."""

from kupiec.constrained.metropolis import Chain
from kupiec.constrained.ngrams import NgramTrie
from kupiec.core.arguments import random_generator
from kupiec.core.arrays import Floats
from kupiec.core.table import RuleTable
from kupiec.model.proper import require_proper
from kupiec.model.sampling import MAX_NODES, Sampler, word_limit

# A chain stays at a tree for about as many steps as it has nodes, so huge ones are kept out.
MAX_CHAIN_NODES = 100_000


def start_chain(
    table: RuleTable, weights: Floats, ngrams: NgramTrie, seed: int | None, max_length: int | None
) -> Chain:
    """A chain at a derivation drawn from the grammar alone."""
    proper = require_proper(table, weights, "a Metropolis chain has nothing to propose from")
    chain_seed, start_seed = random_generator(seed).integers(1 << 63, size=2).tolist()
    chain = Chain(
        proper.table, proper.probs, ngrams, chain_seed, word_limit(max_length), MAX_CHAIN_NODES
    )
    rules, _ = chain.run(1, MAX_NODES, derivations=True)
    if not len(rules):
        rules, _ = Sampler(proper.table, proper.probs, start_seed, max_length, True).draw(1)
    chain.begin(rules)
    return chain
