"""The types that users see. mypy checks this file, and nothing runs it."""

from typing import assert_type

import kupiec
from kupiec import Grammar, NetworkGrammar, TrainingResult
from kupiec.constrained import ConstrainedGrammar
from kupiec.hmm import ArcHMM, CategoricalHMM
from kupiec.hpsg import TypeHierarchy
from kupiec.latent import LatentGrammar


class FromNltk:
    def productions(self) -> list[object]:
        return []


def train_returns_what_it_was_given(
    grammar: Grammar, networks: NetworkGrammar, arcs: ArcHMM, hmm: CategoricalHMM
) -> None:
    assert_type(kupiec.train(grammar, []), TrainingResult[Grammar])
    assert_type(kupiec.train(networks, []).model, NetworkGrammar)
    assert_type(kupiec.train(arcs, []).model, ArcHMM)
    assert_type(kupiec.train(hmm, []).model, CategoricalHMM)
    assert_type(kupiec.train(FromNltk(), []).model, Grammar)


def tokens_may_be_soft(grammar: Grammar) -> None:
    assert_type(grammar.log_prob(["the", {"dog": 0.7, "fog": 2}, None]), float)


def train_refuses_the_rest(hierarchy: TypeHierarchy) -> None:
    kupiec.train(hierarchy, [])  # type: ignore[arg-type]


def load_returns_a_union() -> None:
    model = kupiec.load("model")
    assert_type(
        model,
        Grammar | NetworkGrammar | ArcHMM | ConstrainedGrammar | TypeHierarchy | LatentGrammar,
    )
    assert_type(kupiec.hmm.ArcHMM([], "q"), ArcHMM)
