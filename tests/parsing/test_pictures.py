import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest

import kupiec
from kupiec import Grammar, KupiecError, KupiecWarning, NetworkGrammar, Tree
from kupiec.draw import curve_svg, network_svg, spans_svg, tree_svg
from kupiec.draw.curve import read_log
from kupiec.hmm import ArcHMM, CategoricalHMM

SAMPLES = Path(__file__).parents[1] / "samples"
NETWORKS, LOG = SAMPLES / "networks-1.json", SAMPLES / "training-log-v1.jsonl"
SVG = "{http://www.w3.org/2000/svg}"
AMBIGUOUS = "S -> L 'c' [0.25] | 'a' R [0.75]\nL -> 'a' 'b'\nR -> 'b' 'c'"
AWKWARD = [
    *("<", '"', "&", "<b>x</b>", "&amp;", "&#65;", "$", "$x^2$", r"\$", "\\", r"\N", r"a\nb"),
    *('\\"', "{a|b}", "-->", "_x", "]]>", "a:b", "node", "é", "語"),
]

needs_dot = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz's dot is not installed")


def texts(svg):
    return ["".join(node.itertext()) for node in ElementTree.fromstring(svg).iter(SVG + "text")]


def places(svg):
    nodes = ElementTree.fromstring(svg).iter(SVG + "text")
    return {node.text: (float(node.get("x")), float(node.get("y"))) for node in nodes}


def groups(svg, kind):
    """Graphviz's nodes or edges, each as its lines of text and its number of circles."""
    return [
        (tuple(text.text for text in group.iter(SVG + "text")), len(group.findall(SVG + "ellipse")))
        for group in ElementTree.fromstring(svg).iter(SVG + "g")
        if group.get("class") == kind
    ]


def chain_of(symbols):
    """A network for each symbol, in which a state of that name emits it; and calls to them all."""
    networks = {s: {s: {"emit": {s: 0.5, "x": 0.5}, "initial": 1, "final": 1}} for s in symbols}
    top = {f"q{i}": {"call": s, "next": {f"q{i + 1}": 1}} for i, s in enumerate(symbols)}
    top["q0"]["initial"] = 1
    top[f"q{len(symbols) - 1}"] = {"call": symbols[-1], "final": 1}
    fields = {"format": "kupiec-networks", "version": 1, "top": "Top"}
    return NetworkGrammar.from_dict(fields | {"networks": {"Top": top} | networks})


@needs_dot
def test_calls_are_double_circles_and_arrows_have_their_weights():
    svg = network_svg(kupiec.load(NETWORKS), network="S")
    assert {node for node in groups(svg, "node") if node[0]} == {
        (("subject", "→ NP"), 2),
        (("verb", "sees 0.75", "sleeps 0.25"), 1),
        (("object", "NOUN 0.875", "café 0.125"), 1),
    }
    assert sorted(lines[0] for lines, _ in groups(svg, "edge")) == ["0.5", "0.5", "1", "1", "1"]


@needs_dot
def test_unlikely_arrows_go_with_the_states_that_only_they_reach():
    shown = texts(network_svg(kupiec.load(NETWORKS), min_prob=0.3))
    assert {"S", "NP", "Adjectives", "sees 0.75", "0.75"} <= set(shown)
    assert not {"sleeps 0.25", "adjective", "0.25"} & set(shown)


@needs_dot
def test_symbols_stay_text_in_a_network():
    svg = network_svg(chain_of(AWKWARD))
    nodes = {lines for lines, _ in groups(svg, "node")}
    assert {(symbol, f"{symbol} 0.5", "x 0.5") for symbol in AWKWARD} <= nodes
    assert {(f"q{i}", f"→ {symbol}") for i, symbol in enumerate(AWKWARD)} <= nodes
    assert {lines[0] for lines, _ in groups(svg, "cluster")} == {"Top", *AWKWARD}


@needs_dot
def test_hmms_and_grammars_are_drawn_too():
    arcs = [("s", word, "<t>", 0.1 * rank) for rank, word in enumerate('ab"&\\', 1)]
    edges = groups(ArcHMM(arcs, "s")._repr_svg_(), "edge")
    assert (("\\ 0.5", "& 0.4", '" 0.3', "+2 more"), 0) in edges
    hmm = CategoricalHMM(n_components=2, n_iter=1, random_state=0).fit([[0], [1], [1]])
    assert len(groups(network_svg(hmm), "node")) == 4
    assert {"S", "L", "R", "0.25", "0.75"} <= set(
        texts(network_svg(Grammar.from_string(AMBIGUOUS)))
    )


def test_a_large_network_is_refused_but_its_source_is_given(run, tmp_path):
    states = [f"s{number}" for number in range(25)]
    hmm = ArcHMM([(source, "a", target, 0.04) for source in states for target in states], "s0")
    with pytest.raises(KupiecError, match="25 states and 626 arrows are too many"):
        network_svg(hmm)
    assert hmm._repr_svg_() is None
    hmm.save(tmp_path / "hmm")
    assert run("draw", "network", tmp_path / "hmm", "--to", "dot")[1].count("->") == 626


def test_without_dot(run, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    status, _, err = run("draw", "network", NETWORKS, "-o", tmp_path / "picture.svg")
    assert status == 1 and "needs Graphviz's dot program" in err
    assert not list(tmp_path.iterdir())
    assert kupiec.load(NETWORKS)._repr_svg_() is None
    assert texts(Tree("S", ["a"])._repr_svg_()) == ["S", "a"]


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        (subprocess.TimeoutExpired("dot", 60), "dot took over 60 seconds"),
        (subprocess.CompletedProcess("dot", 1, b"", b"no such format"), "failed: no such format"),
    ],
)
def test_when_dot_does_not_finish(monkeypatch, outcome, message):
    def run(*_, **__):
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    model = kupiec.load(NETWORKS)
    monkeypatch.setattr(subprocess, "run", run)
    with pytest.raises(KupiecError, match=message):
        network_svg(model)


@pytest.mark.parametrize(
    ("package", "arguments"), [("graphviz", ["network", NETWORKS]), ("matplotlib", ["curve", LOG])]
)
def test_without_the_extra(run, monkeypatch, package, arguments):
    monkeypatch.setitem(sys.modules, package, None)
    status, out, err = run("draw", *arguments)
    assert (status, out) == (1, "")
    assert f'needs {package}: in a clone of kupiec, run pip install ".[draw]"' in err


def test_a_tree_has_its_words_in_order_on_the_bottom_line():
    tree = Tree("S", [Tree("AVeryLongLabelIndeed", ["i"]), Tree("VP", ["ran", Tree("Gap")]), "."])
    at = places(tree_svg(tree))
    across, down = zip(*(at[word] for word in ("i", "ran", "ε", ".")), strict=True)
    assert list(across) == sorted(set(across)) and max(down) - min(down) < 2
    assert at["S"][1] < at["VP"][1] < at["Gap"][1] < at["ε"][1]
    assert at["ran"][0] < at["VP"][0] < at["Gap"][0]
    assert at["AVeryLongLabelIndeed"][0] == at["i"][0]
    assert tree_svg(tree.to_nltk()) == tree_svg(kupiec.Parse(tree, 0.0)) == tree._repr_svg_()


@pytest.mark.filterwarnings("error")
def test_symbols_stay_text_in_trees_and_spans_whatever_the_style():
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "path"}):
        tree = Tree("S", [Tree(symbol, [symbol]) for symbol in AWKWARD])
        assert texts(tree_svg(tree)) == ["S", *(symbol for symbol in AWKWARD for _ in range(2))]
        shown = texts(spans_svg(chain_of(AWKWARD), AWKWARD, label="$x^2$"))
    assert shown[: len(AWKWARD)] == AWKWARD
    assert {"posterior of $x^2$", "1.00"} <= set(shown)


def test_what_xml_cannot_hold_is_shown_by_its_code():
    tree = Tree("a\0b", ["\ud800", "x\ny", "w" * 100, ""])
    assert texts(tree_svg(tree)) == [r"a\x{0}b", r"\x{d800}", r"x\x{a}y", "w" * 39 + "…"]


def test_letters_that_a_png_cannot_show(run, write, tmp_path):
    status, _, err = run("draw", "tree", write("(S 語)"), "-o", tmp_path / "tree.png")
    assert status == 0 and "the font lacks" in err


def test_a_huge_tree_is_refused_and_a_notebook_falls_back_on_text():
    tree = Tree("S", ["a"])
    for _ in range(5000):
        tree = Tree("S", [tree])
    with pytest.raises(KupiecError, match="too large to draw"):
        tree_svg(tree)
    assert tree._repr_svg_() is None


def test_each_span_stands_over_its_words():
    grammar = Grammar.from_string(AMBIGUOUS)
    svg = spans_svg(grammar, "a b c")
    shown = texts(svg)
    assert shown[:9] == ["a", "b", "c", "L", "0.25", "S", "1.00", "R", "0.75"]
    moves = re.findall(r'translate\(([\d.]+) ([\d.]+)\)">([LSR])<', svg)
    at = {label: (float(x), float(y)) for x, y, label in moves}
    assert at["L"][0] < at["S"][0] < at["R"][0] and at["S"][1] < at["L"][1] == at["R"][1]
    assert "L" not in texts(spans_svg(grammar, "a b c", label="R"))


def test_a_long_sentence_makes_a_small_file():
    assert len(spans_svg(Grammar.from_string("S -> 'a' S | 'a'"), ["a"] * 320)) < 500_000


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda g: spans_svg(g, "a b d"), "no derivation: .*'d'"),
        (lambda g: spans_svg(g, ""), "no words"),
        (lambda g: spans_svg(g, "a b c", label="Q"), "no nonterminal or network 'Q'"),
        (lambda g: spans_svg("model", "a"), "not a str"),
        (lambda g: network_svg(g, network="Q"), "no network 'Q'; the model has 'S'"),
        (lambda g: network_svg(g, min_prob=-1), "min_prob must be"),
        (lambda g: network_svg("model"), "not a str"),
        (lambda g: tree_svg(g.parse("c")), "expected a tree"),
        (lambda g: curve_svg(g), "expected the path of a file"),
    ],
)
def test_what_cannot_be_drawn(draw, message):
    with pytest.raises(KupiecError, match=message):
        draw(Grammar.from_string(AMBIGUOUS))


def test_the_curve_is_that_of_the_log(tmp_path):
    corpus, log = ["a b", "a a b", "b"], tmp_path / "log"
    grammar = Grammar.random("a b", nonterminals=2)
    result = kupiec.train(grammar, corpus, max_iter=4, dev=corpus, log=log)
    points = read_log(log)
    assert [point.objective for point in points] == result.history
    assert [point.dev for point in points] == result.dev_history
    assert curve_svg(log) == curve_svg(result)
    assert "development log-likelihood" in texts(curve_svg(log))
    kupiec.train(grammar, corpus, max_iter=4, restarts=1, log=log)
    shown = texts(curve_svg(log))
    assert "restart 1" in shown and "development log-likelihood" not in shown


def test_a_log_that_is_still_being_written(write):
    with pytest.warns(KupiecWarning, match="line 3: the last line is unfinished"):
        assert read_log(write(LOG.read_text() + '{"version": 1, "rest')) == read_log(LOG)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "line 1: the log has version 2"),
        ({"objective": "high"}, '"objective" must be a number'),
        ({"objective": 10**400}, '"objective" must be a number'),
        ({"iteration": 1.5}, '"iteration" must be a whole number'),
        ({"dev": []}, '"dev" must be a number'),
    ],
)
def test_a_damaged_log(write, change, message):
    entry = json.loads(LOG.read_text().splitlines()[0])
    with pytest.raises(KupiecError, match=message):
        curve_svg(write(json.dumps(entry | change)))


@pytest.mark.parametrize(
    ("ending", "start"), [("svg", b"<?xml"), ("PNG", b"\x89PNG"), ("pdf", b"%PDF")]
)
@pytest.mark.parametrize(
    "kind", [pytest.param("network", marks=needs_dot), "parse", "tree", "spans", "curve"]
)
def test_the_name_of_the_output_sets_its_format(run, write, tmp_path, kind, ending, start):
    sentence = [write(AMBIGUOUS, "model"), "abc", "--chars"]
    others = {"network": [NETWORKS], "tree": [write("(S a)")], "curve": [LOG]}
    picture = tmp_path / f"picture.{ending}"
    assert run("draw", kind, *others.get(kind, sentence), "-o", picture) == (0, "", "")
    assert picture.read_bytes().startswith(start)


def test_choosing_the_tree(run, write):
    trees, model = write("(S a)\n(S-1 (N b) (-NONE- *))", "trees"), write(AMBIGUOUS)
    assert texts(run("draw", "tree", trees, "-n", 2)[1]) == ["S", "N", "b"]
    assert texts(run("draw", "tree", trees, "-n", 2, "--raw", "--tags")[1]) == [
        "S-1",
        "N",
        "-NONE-",
    ]
    assert texts(run("draw", "parse", model, "a b c")[1]) == ["S", "a", "R", "b", "c"]
    flat = run("draw", "parse", model, "a b c", "--consensus", "--threshold", 0.8)[1]
    assert texts(flat) == ["S", "a", "b", "c"]


def test_faults_on_the_command_line(run, write, tmp_path):
    for arguments, status, message in [
        (["tree", write("(S a)", "trees"), "-n", 2], 1, "there is no tree 2: the file has 1"),
        (["parse", write(AMBIGUOUS, "model"), "c"], 1, "no derivation"),
        (["curve", tmp_path / "model"], 1, "model, line 1: this is not a line of a training log"),
        (["curve", write("")], 1, "no iterations"),
        (["curve", LOG, "-o", tmp_path / "picture.dot"], 2, "must end in one of .svg, .png, .pdf"),
        (["curve", LOG, "-o", tmp_path / "absent" / "picture.svg"], 1, "folder does not exist"),
    ]:
        got, out, err = run("draw", *arguments)
        assert (got, out) == (status, "") and message in err
