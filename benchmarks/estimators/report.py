"""Markdown tables and the convergence plot. `runs` and `fits` map an estimator to its seeds'."""

from itertools import pairwise

import numpy as np

from benchmarks.estimators.runs import perplexity
from kupiec.draw.canvas import new_figure, plain_style, render
from kupiec.text.atomic import write_atomically


def print_table(rows):
    """Rows are dicts with the same keys. The first column is text, and the others are numbers."""
    cells = [list(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    for first, *rest in cells:
        padded = [first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]
        print(f"| {' | '.join(padded)} |")
    print(flush=True)


def spread(values, form):
    """The mean, and the range if the values differ."""
    mean, low, high = (format(pick(values), form) for pick in (np.mean, np.min, np.max))
    return mean if low == high else f"{mean} ({low} to {high})"


def cost_columns(runs):
    """A star marks a row in which some run was stopped before it converged."""
    cut_short = not all(run.result.converged for run in runs)
    return {
        "iterations": spread([run.iterations for run in runs], ".0f") + " *" * cut_short,
        "CPU s": f"{np.mean([run.seconds for run in runs]):.1f}",
        "ms an iteration": f"{1000 * np.mean([_iteration_seconds(run) for run in runs]):.0f}",
    }


def training_rows(runs, fits):
    return [
        {
            "estimator": name,
            **cost_columns(runs[name]),
            "log-likelihood": spread([fit.likelihood for fit in fits[name]], ",.0f"),
        }
        for name in runs
    ]


def quality_rows(task, fits):
    parsed = {name: [fit.test_log_probs > -np.inf for fit in fits[name]] for name in fits}
    by_all = np.all(list(parsed.values()), axis=(0, 1))
    rows = []
    for name, seeds in fits.items():
        pairs = zip(seeds, parsed[name], strict=True)
        own = [perplexity(task, fit.test_log_probs, chosen) for fit, chosen in pairs]
        common = [perplexity(task, fit.test_log_probs, by_all) for fit in seeds]
        rows.append(
            {
                "estimator": name,
                "sample mass": f"{np.mean([fit.mass for fit in seeds]):.3f}",
                "in 10 best": f"{np.mean([fit.mass_in_ten for fit in seeds]):.1%}",
                "per sentence": f"{np.mean([fit.mean_in_ten for fit in seeds]):.1%}",
                "test perplexity": spread(own, ".2f"),
                "unparsed": f"{np.mean([(~chosen).sum() for chosen in parsed[name]]):.1f}",
                "parsed by all": f"{np.mean(common):.2f}",
            }
        )
    return rows


def findings(runs, fits):
    """For each of the paper's claims, for how many seeds it holds."""
    held = {}
    for seed_runs, seed_fits in zip(*(_by_seed(one) for one in (runs, fits)), strict=True):
        iterations = [run.iterations for run in seed_runs]
        dearest = max(map(_iteration_seconds, seed_runs[:-1])) / _iteration_seconds(seed_runs[0])
        likelihoods = [fit.likelihood for fit in seed_fits]
        claims = {
            "Viterbi takes the fewest iterations": iterations[0] < min(iterations[1:]),
            "inside-outside takes the most iterations": iterations[-1] > max(iterations[:-1]),
            "iterations rise from k = 1 to 3, 5 and 7": _rises(iterations[:-1]),
            "k = 3, 5 and 7 all beat Viterbi's likelihood": min(likelihoods[1:-1]) > likelihoods[0],
            "likelihood rises from k = 1 to 3, 5 and 7": _rises(likelihoods[:-1]),
            "inside-outside has the best likelihood": likelihoods[-1] > max(likelihoods[:-1]),
            "an iteration with k up to 7 costs under 1.5 times Viterbi's": dearest < 1.5,
        }
        for claim, holds in claims.items():
            held.setdefault(claim, []).append(holds)
    return {claim: f"{sum(seeds)} of {len(seeds)}" for claim, seeds in held.items()}


def bracket_columns(scores):
    return {
        "not crossing": spread([100 * one.non_crossing for one in scores], ".1f"),
        "recall": f"{100 * np.mean([one.unlabelled.recall for one in scores]):.1f}",
        "F1": spread([100 * one.unlabelled.f1 for one in scores], ".1f"),
        "unparsed": f"{np.mean([one.unparsed for one in scores]):.1f}",
    }


def plot(experiments, path):
    """A panel for each (task, runs): every run's own objective after each update.

    The random grammar's objective is left out: it is so low that it would flatten the rest.
    """
    with plain_style():
        figure = new_figure(290 * len(experiments), 295, layout="constrained")
        panels = figure.subplots(1, len(experiments), squeeze=False)[0]
        for axes, (task, runs) in zip(panels, experiments, strict=True):
            words = sum(len(tree.leaves()) for tree in task.train)
            for color, (name, seeds) in enumerate(runs.items()):
                for seed, run in enumerate(seeds):
                    axes.plot(
                        np.arange(1, run.iterations),
                        np.array(run.result.history[1:]) / words,
                        color=f"C{color}",
                        linewidth=1.1,
                        marker="o" if run.result.converged else None,
                        markevery=[-1] if run.iterations > 1 else None,
                        markersize=3,
                        label=None if seed else name,
                    )
            longest = max(run.iterations for seeds in runs.values() for run in seeds)
            axes.set(title=task.name, xlabel="updates", xscale="log", xlim=(0.9, 1.15 * longest))
            axes.xaxis.set_major_formatter("{x:.0f}")
            axes.xaxis.set_minor_formatter("")
            axes.grid(alpha=0.3)
        panels[0].set_ylabel("own objective for each word")
        handles, _ = panels[0].get_legend_handles_labels()
        figure.legend(handles=handles, frameon=False, loc="outside lower center", ncols=5)
        write_atomically(path, render(figure, path.suffix[1:]))


def _iteration_seconds(run):
    return run.seconds / run.iterations


def _by_seed(by_estimator):
    return zip(*by_estimator.values(), strict=True)


def _rises(values):
    return all(before < after for before, after in pairwise(values))
