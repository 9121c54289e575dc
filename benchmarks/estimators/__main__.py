"""Compare Viterbi, k-best and inside-outside training, and bracketed with raw text.

    python -m benchmarks.estimators [--data DIR] [--quick]

Everything runs on one thread. docs/estimators.md explains the tables.
"""

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.estimators import report, tasks
from benchmarks.estimators.runs import ESTIMATORS, chain, fit_of, train
from kupiec import KupiecError
from kupiec.console.options import at_least
from kupiec.evaluation import bracket_scores
from kupiec.text.atomic import check_writable

QUICK_SCALE = 0.02
QUICK_ITERATIONS = 8


def compare_estimators(task, seeds, max_iter):
    distinct = len({tuple(tree.leaves()) for tree in task.train})
    print(
        f"## {task.name}\n\n{len(task.terminals)} terminals, {task.nonterminals} nonterminals, "
        f"{len(task.train):,} training sentences ({distinct:,} distinct), "
        f"{len(task.test):,} test sentences.\n",
        flush=True,
    )
    runs = {name: [train(task, name, seed, max_iter) for seed in seeds] for name in ESTIMATORS}
    fits = {name: [fit_of(run.result.model, task) for run in runs[name]] for name in runs}
    report.print_table(report.training_rows(runs, fits))
    report.print_table(report.quality_rows(task, fits))
    return runs, report.findings(runs, fits)


def compare_bracketing(task, raw, seeds, max_iter):
    """`raw` has the runs on the same sentences without their brackets."""
    print(f"## Bracketed against raw: {task.name}\n", flush=True)
    sentences, rows = [tree.leaves() for tree in task.test], []

    def scored(trees):
        return bracket_scores(task.test, trees, tags=True, trivial=False)

    for name in ("Viterbi", "inside-outside"):
        bracketed = [train(task, name, seed, max_iter, bracketed=True) for seed in seeds]
        for text, runs in (("raw", raw[name]), ("bracketed", bracketed)):
            parses = (run.result.model.parse_all(sentences, threads=1) for run in runs)
            scores = [scored([best[0] if best else None for best in each]) for each in parses]
            columns = report.cost_columns(runs) | report.bracket_columns(scores)
            rows.append({"training": f"{name}, {text}"} | columns)
    for side in ("left", "right"):
        scores = [scored([chain(leaves, rightwards=side == "right") for leaves in sentences])]
        row = {"training": f"none: {side}-branching"} | report.bracket_columns(scores)
        rows.append(dict.fromkeys(rows[0], "") | row)
    report.print_table(rows)


def run(args):
    check_writable(args.plot)
    scale = QUICK_SCALE if args.quick else 1
    seeds = range(args.seeds or (2 if args.quick else 3))
    max_iter = args.max_iter or (QUICK_ITERATIONS if args.quick else 200)
    tags = tasks.tags(scale, args.data, args.sentences)
    experiments, findings = [], {}
    for task in (tasks.arithmetic(scale), tasks.scenes(scale), tags):
        runs, findings[task.name] = compare_estimators(task, seeds, max_iter)
        experiments.append((task, runs))
    report.plot(experiments, args.plot)
    compare_bracketing(tags, runs, seeds, max_iter)
    print("## Seeds for which each finding holds\n")
    report.print_table(
        [
            {"finding": claim} | {name: held[claim] for name, held in findings.items()}
            for claim in findings[tags.name]
        ]
    )
    print(f"The convergence plot is in {args.plot}.")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--data", metavar="DIR", help="holds craft/train.mrg and dev.mrg; default: generated tags")
    add("--quick", action="store_true", help="a fiftieth of the data, to see that it all runs")
    add("--seeds", type=at_least(1), metavar="N", help="random grammars to start from (default: 3)")
    add("--max-iter", type=at_least(1), metavar="N", help="default: 200")
    add("--sentences", type=at_least(1), default=1500, metavar="N", help="of tags (default: 1500)")
    add("--plot", type=Path, default=Path("estimators.svg"), help="default: estimators.svg")
    args = parser.parse_args(arguments)
    if args.plot.suffix not in (".svg", ".png", ".pdf"):
        parser.error("the name of the plot must end in .svg, .png or .pdf")
    try:
        with threadpool_limits(1):
            run(args)
    except KupiecError as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
