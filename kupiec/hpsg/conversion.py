"""A hierarchy without re-entrancy as a context-free grammar.

A type's rules are its refinements. A maximal type has one rule: its own name, then the declared
types of its features. A structure is thus the sentence of its nodes' types in preorder.
"""

import numpy as np

from kupiec.core.arrays import Floats, offsets_of
from kupiec.core.table import RuleTable
from kupiec.errors import ModelError
from kupiec.hpsg.formats.prolog import ANY_ATOM
from kupiec.hpsg.probabilities import Probabilities
from kupiec.hpsg.structure import Structure
from kupiec.hpsg.trees import count_paths

MAX_TOKENS = 10_000_000


def rules(model: Probabilities) -> tuple[RuleTable, Floats]:
    """The rules that can be reached from bot, and their probabilities."""
    signature = model.signature
    order, symbols = [0], {0: 0}
    terminals: dict[str, int] = {}
    found: list[tuple[int, list[int], float]] = []

    def nonterminal(t: int) -> int:
        if t not in symbols:
            symbols[t] = len(order)
            order.append(t)
        return symbols[t]

    def terminal(name: str) -> int:
        return ~terminals.setdefault(_symbol(name), len(terminals))

    for lhs, t in enumerate(order):
        if t == signature.other_atoms:
            atoms = zip(model.atoms, model.atom_probs.tolist(), strict=True)
            found += [(lhs, [terminal(atom)], prob) for atom, prob in atoms]
        elif signature.subtypes[t]:
            for sub, prob in model.of(t).items():
                if prob or sub != signature.atom:
                    found.append((lhs, [nonterminal(sub)], prob))
        else:
            values = map(nonterminal, signature.features[t].values())
            found.append((lhs, [terminal(signature.names[t]), *values], 1.0))
    table = RuleTable(
        nonterminals=tuple(_symbol(signature.names[t]) for t in order),
        terminals=tuple(terminals),
        start=0,
        lhs=np.array([lhs for lhs, _, _ in found], np.int32),
        offsets=offsets_of(np.array([len(rhs) for _, rhs, _ in found])),
        rhs=np.array([symbol for _, rhs, _ in found for symbol in rhs], np.int32),
    )
    return table, np.array([prob for _, _, prob in found])


def tokens(model: Probabilities, structure: Structure) -> list[str]:
    """The sentence that stands for a complete structure."""
    signature = model.signature
    count_paths(structure, MAX_TOKENS)
    sentence = []
    agenda = [0]
    while agenda:
        node = agenda.pop()
        t = structure.types[node].bit_length() - 1
        if not structure.is_settled(node, signature):
            cause = "underspecified, and only a complete structure is one sentence"
            raise ModelError(f"{structure.place(node)}: this value is {cause}")
        name = signature.names[t]
        if t == signature.other_atoms:
            name = model.atoms[model.atom_index.get(structure.atoms.get(node, ANY_ATOM), 0)]
        sentence.append(_symbol(name))
        agenda += [structure.arcs[node][feature] for feature in reversed(signature.features[t])]
    return sentence


def _symbol(name: str) -> str:
    """A name with no spaces, which a corpus file would split it at."""
    if name.startswith("a_ "):
        name = f"a_({name[3:]})"
    return name.replace(" ", "\\x20\\")
