"""Brew's "Stochastic HPSG" from end to end: number agreement in five sentences.

    python examples/brew_agreement.py

A PCFG and a type hierarchy each choose the number of the noun and of the verb separately, so both
rank disagreement above "bus stops". With re-entrancy the number is chosen once.
"""

import math

import kupiec
from kupiec.hpsg import TypeHierarchy

GRAMMAR = """
s -> np vp
np -> np-sing | np-pl
vp -> vp-sing | vp-pl
np-sing -> 'bike' | 'bus' | 'car' | 'cat' | 'lorry'
np-pl -> 'bikes' | 'buses' | 'cars' | 'cats' | 'lorries'
vp-sing -> 'stops' | 'crosses'
vp-pl -> 'stop' | 'cross'
"""
SIGNATURE = """
bot sub [sign, num].
  sign sub [sentence, phrase].
    sentence sub [] intro [left:np, right:vp].
    phrase sub [np, vp] intro [num:num].
  num sub [sing, pl].
"""
CORPUS = ["car stops", "bus stops", "lorries stop", "bikes stop", "cats cross"]
TESTS = ["buses stop", "bus stop", "buses stops", "bus stops"]
SINGULAR = {"bike", "bus", "car", "cat", "lorry", "stops", "crosses"}


def numbers(sentence):
    return ["sing" if word in SINGULAR else "pl" for word in sentence.split()]


def analysis(sentence, reentrant):
    """The sentence's feature structure. Where the numbers agree they can be one node."""
    noun, verb = numbers(sentence)
    if reentrant and noun == verb:
        noun, verb = f"(X, {noun})", "X"
    return f"(sentence, left:(np, num:{noun}), right:(vp, num:{verb}))"


def pcfg_row():
    """P(singular), then each test sentence's probability, leaving out the choice of words."""
    grammar = kupiec.train(kupiec.Grammar.from_string(GRAMMAR), CORPUS).model
    probs = {str(rule.rhs[0]): rule.prob for rule in grammar.rules}
    return [probs["np-sing"]] + [
        probs[f"np-{noun}"] * probs[f"vp-{verb}"] for noun, verb in map(numbers, TESTS)
    ]


def trained_hierarchy(reentrancy):
    corpus = [analysis(sentence, reentrancy) for sentence in CORPUS]
    return TypeHierarchy.from_ale(SIGNATURE, reentrancy).fit(corpus)


def hierarchy_row(reentrancy):
    hierarchy = trained_hierarchy(reentrancy)
    return [hierarchy.refinement_prob("num", "sing")] + [
        math.exp(hierarchy.log_prob(analysis(sentence, reentrancy))) for sentence in TESTS
    ]


def main():
    rows = {
        "PCFG": pcfg_row(),
        "hierarchy": hierarchy_row(None),
        "pairwise": hierarchy_row("pairwise"),
        "partition": hierarchy_row("partition"),
    }
    print(" " * 10 + "".join(f"{title:>13}" for title in ["P(singular)", *TESTS]))
    for name, row in rows.items():
        print(f"{name:<10}" + "".join(f"{prob:13.2f}" for prob in row))

    print("\nThe paper reports 0.45. The log-likelihood of the ten choices of number is:")
    for singular in (0.4, 0.45):
        print(f"  {4 * math.log(singular) + 6 * math.log(1 - singular):.3f} at {singular}")

    for reentrancy in (None, "partition"):
        hierarchy = trained_hierarchy(reentrancy)
        ranking = hierarchy.rank(analysis(sentence, reentrancy) for sentence in TESTS)
        print(f"\n{hierarchy}")
        print("  ranks:", ", ".join(TESTS[candidate.position] for candidate in ranking))
        for structure in hierarchy.sample(3, seed=0):
            print("  draws:", structure)

    print("\nThree nodes can be shared in five ways. With P(equal) = 0.5, these have in all:")
    for reentrancy in ("pairwise", "partition"):
        triple = TypeHierarchy.from_ale("t intro [f:v, g:v, h:v]. bot sub [t, v].", reentrancy)
        triple = triple.replace(refinements={"bot": {"t": 1}})
        ways = ["f:{}, g:{}, h:{}".format(*way) for way in ("XXX", "XXY", "XYX", "XYY", "XYZ")]
        print(f"  {sum(map(math.exp, triple.log_probs(ways))):.3f} under {reentrancy}")


if __name__ == "__main__":
    main()
