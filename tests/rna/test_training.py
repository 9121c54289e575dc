"""Training on known structures."""

from collections import Counter

import numpy as np
import pytest
from pytest import approx

import kupiec
from kupiec import Grammar, KupiecError, KupiecWarning, rna
from kupiec.engine.items.layout import ItemLayout
from kupiec.rna import Record
from tests.rna import support
from tests.rna.test_folding import leases  # noqa: F401

G6 = rna.grammar("g6")
KNOWN = [
    Record("a", "GGGAAACCCA", "(((...)))."),
    Record("b", "GCAAGCGUUC", "((..))(..)"),
    Record("c", "AAAA", "...."),
]


def probs_of(grammar):
    return {" ".join([rule.lhs, *rule.rhs]): rule.prob for rule in grammar.rules}


def test_g6_gets_the_relative_frequencies():
    result = kupiec.train(G6, KNOWN)
    found = probs_of(result.model)
    assert found["L Open"] == approx(3 / 15)
    assert found["F Stack"] == approx(3 / 6)
    assert found["S L S"] == approx(6 / 12)
    assert found["Base A"] == approx(10 / 12)
    assert found["Open G F C"] == found["Stack G F C"] == approx(5 / 6)
    assert (result.skipped, result.stopped_by) == ([], "tol")


def test_g6s_has_a_table_for_each_pair_and_one_way_to_end_a_helix():
    found = probs_of(kupiec.train(rna.grammar("g6s"), KNOWN).model)
    assert found["Open G F_GC C"] == 1
    assert (found["Stack_GC G F_GC C"], found["Stack_GC C F_CG G"]) == approx((2 / 3, 1 / 3))
    assert found["F_GC L S"] == found["F_CG L S"] == found["F_AA L S"] == approx(1 / 2)


@pytest.mark.parametrize("name", [*support.NAMES, support.NUSSINOV])
def test_a_step_of_em_against_enumeration(name):
    """A rule's count is the derivative of the log weight of the known structures in its own log."""
    rng = np.random.default_rng(0)
    grammar = support.weighted(name, rng)
    records = [Record("bare", "GGAAAC")]
    for sequence in ("GGAAACC", "GNAAYC"):
        found = sorted(support.structures(grammar, sequence))
        records += [Record("", sequence, structure) for structure in (found[0], found[-1])]

    def likelihood(model, which=0):
        total = 0.0
        for _, sequence, structure in records:
            found = support.structures(model, sequence)
            weights = [w[which] for marks, w in found.items() if structure in (None, marks)]
            total += np.log(max(weights) if which else sum(weights))
        return total

    result = kupiec.train(grammar, records, max_iter=1)
    assert result.history == approx([likelihood(grammar)])
    assert kupiec.train(grammar, records, "viterbi", 1).history == approx([likelihood(grammar, 1)])
    own = [index for index, rule in enumerate(grammar.rules) if rule.lhs in ("B", "Base")]
    own = own if name in ("g6", "g6s") else [i for i in range(6) if grammar.rules[i].lhs == "S"]
    counts = []
    for index in own:
        nudge = np.exp(1e-5 * (np.arange(len(grammar.probs)) == index))
        up, down = (likelihood(grammar.with_probs(grammar.probs * f)) for f in (nudge, 1 / nudge))
        counts.append((up - down) / 2e-5)
    trained = result.model.probs[own]
    assert trained / trained.sum() == approx(np.array(counts) / sum(counts), abs=1e-7)


def test_explicit_loop_lengths_are_counted():
    hairpins = [Record("", f"G{'A' * size}C", f"({'.' * size})") for size in (3, 4, 4, 5)]
    bulge = Record("", "GAAGAAACC", "(..(...))")
    start = Grammar.from_string(support.TEXTS["loop lengths"])
    with pytest.warns(KupiecWarning, match="sentence 6: no derivation"):
        result = kupiec.train(start, [*hairpins, bulge, Record("", "GAAAAAAC", "(......)")])
    found = probs_of(result.model)
    sides = ["B B B", "B B B B", "B B B B B", "B B P", "B P"]
    assert [found[f"I {side}"] for side in sides] == approx([2 / 6, 2 / 6, 1 / 6, 1 / 6, 0])
    assert result.skipped == [5]
    assert rna.fold(result.model, bulge.sequence) == bulge.structure


@pytest.mark.parametrize(
    "options",
    [
        {"method": "viterbi"},
        {"method": "kbest", "k": 3},
        {"anneal": [0.5, 0.8], "restarts": 1},
        {"dev": KNOWN[:1]},
    ],
)
def test_estimators_agree_where_each_structure_has_one_derivation(options):
    expected = kupiec.train(G6, KNOWN).model.probs
    assert kupiec.train(G6, KNOWN, **options).model.probs == approx(expected)


def test_variational_bayes_and_stepwise_em():
    assert probs_of(kupiec.train(G6, KNOWN, "vb").model)["L Open"] == approx(4 / 17, abs=0.03)
    stepwise = kupiec.train(G6, KNOWN * 8, "stepwise", 30, batch_size=12).model
    assert probs_of(stepwise)["L Open"] == approx(3 / 15, abs=0.02)


def test_bare_records_are_sentences_and_equal_ones_differ_by_structure():
    bare = [record._replace(structure=None) for record in KNOWN]
    plain = kupiec.train(G6, [list(record.sequence) for record in KNOWN], max_iter=3)
    assert kupiec.train(G6, bare, max_iter=3).model == plain.model
    both = Counter({Record("", "GAAC", "(..)"): 3, Record("", "GAAC", "...."): 1})
    assert probs_of(kupiec.train(G6, both).model)["L Open"] == approx(3 / 13)


@pytest.mark.filterwarnings("ignore::kupiec.KupiecWarning")
def test_a_checkpoint_on_the_letters_of_fasta_resumes(tmp_path):
    (tmp_path / "in.fa").write_text(">a\nGGGAAACCC\n>b\nGGNAAACC\n>c\ngcaagc\n")
    corpus, run = kupiec.read_corpus(tmp_path / "in.fa"), tmp_path / "run"
    letters = list(corpus)
    kupiec.train(G6, letters, dev=letters, max_iter=1, tol=0, checkpoint=run)
    with pytest.warns(KupiecWarning, match="goes on reading FASTA as letters"):
        resumed = kupiec.train(G6, corpus, dev=corpus, max_iter=3, tol=0, checkpoint=run)
    assert resumed.history == kupiec.train(G6, letters, dev=letters, max_iter=3, tol=0).history
    (tmp_path / "in.fa").write_text(">c\ngcaagc\n")
    with pytest.raises(KupiecError, match="the corpus has changed"):
        kupiec.train(G6, corpus, dev=letters, checkpoint=run)


def test_a_checkpoint_resumes_and_knows_its_structures(tmp_path):
    mixed = [*KNOWN, Record("bare", "GGGNAAACCCC")]
    whole = kupiec.train(G6, mixed, max_iter=4, tol=0)
    kupiec.train(G6, mixed, max_iter=2, tol=0, checkpoint=tmp_path)
    resumed = kupiec.train(G6, mixed, max_iter=4, tol=0, checkpoint=tmp_path)
    assert (resumed.model, resumed.history) == (whole.model, whole.history)
    with pytest.raises(KupiecError, match="corpus"):
        kupiec.train(G6, [mixed[0]._replace(structure="." * 10), *mixed[1:]], checkpoint=tmp_path)


def test_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    mixed = [*KNOWN, Record("bare", "GGGNAAACCCC")]
    options = {"processes": False, "protocol": "inproc", "dashboard_address": None}
    with distributed.Client(n_workers=1, set_as_default=False, **options) as client:
        found = kupiec.train(G6, mixed, max_iter=2, client=client)
    assert found.model == kupiec.train(G6, mixed, max_iter=2).model


@pytest.mark.parametrize("name", ["g6", "g6s"])
def test_a_long_structure_needs_no_chart(name, leases):  # noqa: F811
    long = Record("", "GGGAAACCCAN" * 3000, "(((...))).." * 3000)
    found = probs_of(kupiec.train(rna.grammar(name), [long], max_iter=1, memory="500M").model)
    assert found["L Open"] == approx(1 / 6)
    assert {type(route.plan.layout) for route, _, _ in leases} == {ItemLayout}


def test_a_model_that_cannot_pair_says_that_it_ignores_structures():
    grammar = Grammar.from_string("S -> B S | B\nB -> 'A' | 'C' | 'G' | 'U'")
    with pytest.warns(KupiecWarning, match="structures are ignored.* no rule that pairs"):
        assert probs_of(kupiec.train(grammar, KNOWN).model)["S B"] == approx(3 / 24)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (Record("x", "GAAC", "(.)"), "sentence 2: in the record 'x', the structure has 3 marks"),
        (Record("x", "GAAC", "((.)"), r"sentence 2: .*'\(' at position 1 is never closed"),
        (Record("x", ["G"], None), "sequence is a string, not list"),
        (Record("x", "G", 0), "structure is a string, not int"),
    ],
)
def test_a_bad_record_is_named(record, message):
    with pytest.raises(KupiecError, match=message):
        kupiec.train(G6, [KNOWN[0], record])


def test_tornados_reference_values(data):
    with pytest.warns(KupiecWarning, match="skipped 39 of 1,094"):
        model = kupiec.train(G6, rna.read(data / "rna" / "train.sto")).model
    found = probs_of(model)
    expected = {"S L S": 0.884, "L Open": 0.0895, "F Stack": 0.773}
    expected |= {"Base A": 0.322, "Base C": 0.176, "Base G": 0.233, "Base U": 0.270}
    expected |= {"Open G F C": 0.276, "Open C F G": 0.273, "Open U F A": 0.177, "Open A F U": 0.158}
    assert {rule: found[rule] for rule in expected} == approx(expected, abs=0.005)
    records = list(rna.read(data / "rna" / "test.sto"))
    for chosen, gamma, f1 in ((records, None, 46.04), (records[::5], 2, 46.00)):
        known, ours = (
            {(n, pair) for n, one in enumerate(side) for pair in support.pairs_in(one)}
            for side in ([r.structure for r in chosen], rna.fold_all(model, chosen, gamma))
        )
        assert 200 * len(known & ours) / (len(known) + len(ours)) == approx(f1, abs=0.3)
