"""Sample structures from a hierarchy of over a hundred types, train on them, and compare.

    python -m benchmarks.hpsg [--structures N] [--seed S]

The signature has multiple inheritance, narrowed features, recursive lists and atoms. In the
"open" rows, a fifth of the case, person and boolean values are replaced by their general type.
Pairwise samples leave out the model's impossible draws, so its estimates are biased by design.
"""

import argparse
import random
import re
import time

import numpy as np

from kupiec.hpsg import TypeHierarchy

RELATIONS = {
    "thing_rel": "boat river net gull harbour lamp rope tide sail island cook map storm",
    "act_rel": "row drift sink sleep sing wait swim land dive rest",
    "deal_rel": "mend catch paint see follow sell tow chart greet load",
    "trait_rel": "old small wet calm deep red slow salt",
}
SIGNATURE = """
bot sub [sign, cat, head, agr, case, person, number, gender, bool, vform, pform, relation, index,
         sign_list, cat_list].
sign sub [word, phrase] intro [cat:cat].
  word sub [plain_word, derived_word, name_word] intro [rel:relation].
    name_word intro [name:(a_ _), rel:thing_rel].
  phrase sub [headed, coordination].
    coordination intro [conjuncts:sign_list].
    headed sub [head_first, head_last] intro [head_dtr:sign, other_dtr:sign].
      head_first sub [head_comp, head_particle].
      head_last sub [head_subj, head_spec, head_filler, head_adjunct].
      head_particle intro [other_dtr:word].
      head_spec intro [other_dtr:word].
sign_list sub [e_list, ne_sign_list].
  ne_sign_list intro [hd:sign, tl:sign_list].
cat_list sub [e_list, ne_cat_list].
  ne_cat_list intro [hd:cat, tl:cat_list].
cat intro [head:head, comps:cat_list].
head sub [nominal, verbal, modifier, marker].
  nominal sub [noun, pronoun, determiner] intro [agr:agr, case:case].
    pronoun intro [case:direct].
    determiner intro [definite:bool].
  verbal sub [main_verb, auxiliary, modal] intro [vform:vform].
    auxiliary intro [inverted:bool, subject:participant].
    modal intro [vform:finite, subject:not_speaker].
  modifier sub [adjective, adverb, preposition] intro [predicative:bool].
    preposition intro [pform:pform, governs:oblique].
  marker sub [complementizer, conjunction, particle].
agr intro [person:person, number:number, gender:gender].
case sub [direct, oblique].
  direct sub [nom, acc].
  oblique sub [acc, dat, gen, loc].
person sub [participant, not_speaker].
  participant sub [first, second].
  not_speaker sub [second, third].
number sub [sing, dual, pl].
gender sub [fem, masc, neut].
bool sub [plus, minus].
vform sub [finite, nonfinite].
  finite sub [present, past, imperative].
  nonfinite sub [base, gerund, participle].
pform sub [at, by, for, from, in, of, on, to].
index sub [entity, event].
relation sub [thing_rel, act_rel, deal_rel, trait_rel] intro [arg1:index].
  thing_rel intro [arg1:entity].
  deal_rel intro [arg2:index].
""" + "".join(f"{kind} sub [{', '.join(names.split())}].\n" for kind, names in RELATIONS.items())

# These keep structures finite. The other weights are random.
FIXED = {
    "bot": {"sign": 1},
    "sign": {"word": 0.64, "phrase": 0.36},
    "sign_list": {"e_list": 0.45, "ne_sign_list": 0.55},
    "cat_list": {"e_list": 0.75, "ne_cat_list": 0.25},
}
SHARED = {"agr": 0.3, "case": 0.1, "index": 0.25, "entity": 0.15, "head": 0.1, "number": 0.05}
GENERAL = {"nom|acc|dat|gen|loc": "case", "first|second|third": "person", "plus|minus": "bool"}
ROWS = [(None, False), ("partition", False), ("pairwise", False), (None, True), ("partition", True)]


def generating_model(reentrancy, seed):
    rng = random.Random(seed)
    blank = TypeHierarchy.from_ale(SIGNATURE, reentrancy)
    rows = {t: {sub: rng.uniform(1, 4) for sub in blank.refinements(t)} for t in blank.types}
    scale = 0.1 if reentrancy == "pairwise" else 1
    return blank.replace(
        refinements={t: row for t, row in rows.items() if row} | FIXED,
        equalities={t: SHARED.get(t, 0) * scale for t in (*blank.types, "a_ _")},
    )


def left_open(corpus, seed):
    rng = random.Random(seed)
    for values, general in GENERAL.items():
        pattern = re.compile(rf"(?<=:)(?:{values})(?=[,)])")
        corpus = [
            pattern.sub(lambda found, t=general: t if rng.random() < 0.2 else found[0], text)
            for text in corpus
        ]
    return corpus


def errors(truth, trained):
    """How far each probability of a type that the corpus refines is from the generating one."""
    blank = TypeHierarchy.from_ale(SIGNATURE)
    found = [
        abs(prob - truth.refinement_prob(t, sub))
        for t in truth.types
        if trained.refinements(t) != blank.refinements(t)
        for sub, prob in trained.refinements(t).items()
    ]
    if truth.reentrancy:
        found += [abs(trained.equality_prob(t) - truth.equality_prob(t)) for t in SHARED]
    return np.array(found)


def measure(reentrancy, opened, structures, seed):
    truth = generating_model(reentrancy, seed)
    start = time.perf_counter()
    corpus = truth.sample(structures, seed)
    sampling = time.perf_counter() - start
    if opened:
        corpus = left_open(corpus, seed)
    start = time.perf_counter()
    trained = TypeHierarchy.from_ale(SIGNATURE, reentrancy).fit(corpus)
    training = time.perf_counter() - start
    wrong = errors(truth, trained)
    return {
        "re-entrancy": f"{reentrancy or 'none'}{', open' * opened}",
        "distinct": f"{len(set(corpus)):,}",
        "places each": f"{np.mean([text.count(':') + 1 for text in corpus]):.1f}",
        "sample s": f"{sampling:.1f}",
        "train s": f"{training:.1f}",
        "updates": f"{len(trained.history)}",
        "probabilities": f"{len(wrong)}",
        "mean error": f"{wrong.mean():.4f}",
        "worst error": f"{wrong.max():.4f}",
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--structures", type=int, default=100_000, metavar="N")
    parser.add_argument("--seed", type=int, default=0, metavar="S")
    parser.add_argument("--data", metavar="DIR", help="not used: the input is always generated")
    args = parser.parse_args(arguments)
    print(f"{len(TypeHierarchy.from_ale(SIGNATURE).types)} types, {args.structures:,} structures")
    for number, (reentrancy, opened) in enumerate(ROWS):
        row = measure(reentrancy, opened, args.structures, args.seed)
        for cells in [row.values()] if number else [row.keys(), row.values()]:
            first, *rest = cells
            print(f"{first:<16}" + "".join(f"{cell:>14}" for cell in rest), flush=True)


if __name__ == "__main__":
    main()
