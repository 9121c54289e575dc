"""Induce trees from words alone, with a neural PCFG. It needs the `torch` extra.

    python examples/neural_pcfg.py train.mrg dev.mrg

The model is the first of Kim, Dyer and Rush, "Compound Probabilistic Context-Free Grammars for
Grammar Induction": small networks turn an embedding of each symbol into its rules' probabilities.
Training reads only the words of the first treebank. The trees of the second judge the result.
"""

import argparse
import math
import random
import re
import time
from collections import Counter
from statistics import fmean

import torch
from torch import nn

import kupiec
from kupiec import Tree
from kupiec.evaluation import bracket_scores
from kupiec.torch import SentCFG

PUNCTUATION = {",", ".", ":", "``", "''", "-LRB-", "-RRB-", "HYPH", "$", "#"}
UNKNOWN = 0


class Residual(nn.Module):
    def __init__(self, size):
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(size, size), nn.ReLU(), nn.Linear(size, size), nn.ReLU()
        )

    def forward(self, x):
        return x + self.layers(x)


def network(size, outputs):
    return nn.Sequential(
        nn.Linear(size, size), Residual(size), Residual(size), nn.Linear(size, outputs)
    )


class NeuralPCFG(nn.Module):
    def __init__(self, words, nonterminals, preterminals, size):
        super().__init__()
        self.symbols = nonterminals + preterminals
        self.start, self.nonterminals, self.preterminals = (
            nn.Parameter(torch.empty(count, size)) for count in (1, nonterminals, preterminals)
        )
        self.to_roots = network(size, nonterminals)
        self.to_pairs = nn.Linear(size, self.symbols**2)
        self.to_words = network(size, words)
        for parameter in self.parameters():
            if parameter.dim() > 1:
                nn.init.xavier_uniform_(parameter)

    def forward(self, sentences):
        """The distribution over the trees of each sentence, which is a tensor of word numbers."""
        roots = self.to_roots(self.start).log_softmax(-1).expand(len(sentences), -1)
        rules = self.to_pairs(self.nonterminals).log_softmax(-1)
        lexicon = self.to_words(self.preterminals).log_softmax(-1)
        terms = lexicon.T[nn.utils.rnn.pad_sequence(sentences, batch_first=True)]
        potentials = terms, rules.view(-1, self.symbols, self.symbols), roots
        return SentCFG(potentials, lengths=[*map(len, sentences)])


def without_punctuation(tree):
    """The tree, or None if nothing is left of it."""
    if isinstance(tree, str):
        return tree
    children = [child for child in map(without_punctuation, tree.children) if child is not None]
    return Tree(tree.label, children) if children and tree.label not in PUNCTUATION else None


def read(path):
    trees = map(without_punctuation, kupiec.read_trees(path))
    return [tree for tree in trees if tree is not None and len(tree.leaves()) > 1]


def words_of(tree):
    return [re.sub(r"\d+([.,]\d+)*", "0", word.lower()) for word in tree.leaves()]


def batches(sentences, size):
    """Sentences of like length go together."""
    ordered = sorted(sentences, key=len)
    return [ordered[first : first + size] for first in range(0, len(ordered), size)]


def train(model, sentences, args, rng):
    """Yields the perplexity during each epoch."""
    optimizer = torch.optim.Adam(model.parameters(), args.rate, betas=(0.75, 0.999), fused=True)
    for _ in range(args.epochs):
        epoch, log_likelihood = batches(rng.sample(sentences, len(sentences)), args.batch), 0.0
        rng.shuffle(epoch)
        for batch in epoch:
            log_probs = model(batch).partition
            optimizer.zero_grad()
            (-log_probs.mean()).backward()
            nn.utils.clip_grad_norm_(model.parameters(), 3.0, foreach=True)
            optimizer.step()
            log_likelihood += log_probs.sum().item()
        yield math.exp(-log_likelihood / sum(map(len, sentences)))


def tree_of(leaves, spans):
    """Each span gathers what lies in it, so the shorter ones go first."""
    nodes = {start: Tree("T", [leaf]) for start, leaf in enumerate(leaves)}
    for start, end in sorted(spans, key=lambda span: span[1] - span[0]):
        nodes[start] = Tree("X", [nodes.pop(at) for at in range(start, end) if at in nodes])
    return nodes[0]


@torch.no_grad()
def evaluate(model, gold, sentences):
    """The perplexity, and the scores of the trees that have the most expected right spans."""
    spans, log_likelihood = [], 0.0
    for first in range(0, len(sentences), 64):
        trees = model(sentences[first : first + 64])
        spans += trees.mbr_spans()
        log_likelihood += trees.partition.sum().item()
    parses = [tree_of(tree.leaves(), found) for tree, found in zip(gold, spans, strict=True)]
    perplexity = math.exp(-log_likelihood / sum(map(len, sentences)))
    return perplexity, bracket_scores(gold, parses, trivial=False)


def arguments(argv):
    parser = argparse.ArgumentParser(
        description=__doc__.splitlines()[0], formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("train", help="Penn trees, of which only the words are learned from")
    add("test", help="Penn trees to score against")
    add("--seeds", type=int, nargs="+", default=[0, 1, 2], help="one model is trained for each")
    add("--epochs", type=int, default=8, help="passes over the training sentences")
    add("--max-length", type=int, default=30, help="of a training sentence")
    add("--words", type=int, default=4000, help="the commonest are kept, and the rest are one")
    add("--nonterminals", type=int, default=30, help="symbols over two words or more")
    add("--preterminals", type=int, default=60, help="symbols over one word")
    add("--size", type=int, default=256, help="of an embedding")
    add("--batch", type=int, default=16, help="sentences in a step")
    add("--rate", type=float, default=0.002, help="Adam's learning rate")
    return parser.parse_args(argv)


def main(argv=None):
    args = arguments(argv)
    text = [words for words in map(words_of, read(args.train)) if len(words) <= args.max_length]
    gold = sorted(read(args.test), key=lambda tree: len(tree.leaves()))
    if not text or not gold:
        raise SystemExit("both treebanks need sentences of two words or more, within --max-length")
    common = Counter(word for words in text for word in words).most_common(args.words)
    numbers = {word: number for number, (word, _) in enumerate(common, UNKNOWN + 1)}
    training, held_out = (
        [torch.tensor([numbers.get(word, UNKNOWN) for word in words]) for words in part]
        for part in (text, map(words_of, gold))
    )
    print(f"{len(training):,} training and {len(gold):,} test sentences, {len(numbers):,} words")

    results = []
    for seed in args.seeds:
        torch.manual_seed(seed)
        model = NeuralPCFG(len(numbers) + 1, args.nonterminals, args.preterminals, args.size)
        wall, processor = time.perf_counter(), time.process_time()
        for epoch, perplexity in enumerate(train(model, training, args, random.Random(seed)), 1):
            print(
                f"seed {seed}, epoch {epoch}: perplexity {perplexity:.1f} after "
                f"{time.perf_counter() - wall:.0f} s, {time.process_time() - processor:.0f} s of "
                "processor time",
                flush=True,
            )
        results.append(evaluate(model, gold, held_out))

    print(f"\n{'':16}{'perplexity':>12}{'sentence F1':>13}{'corpus F1':>11}")
    rows = [(ppl, scores.sentence_f1, scores.unlabelled.f1) for ppl, scores in results]
    named = {f"seed {seed}": row for seed, row in zip(args.seeds, rows, strict=True)}
    named["mean"] = tuple(map(fmean, zip(*rows, strict=True)))
    for name, (perplexity, by_sentence, by_corpus) in named.items():
        print(f"{name:16}{perplexity:12.1f}{by_sentence:13.1%}{by_corpus:11.1%}")
    scores = results[0][1]
    for name, by_sentence, by_corpus in (
        ("left-branching", scores.left_branching_sentence_f1, scores.left_branching_f1),
        ("right-branching", scores.right_branching_sentence_f1, scores.right_branching_f1),
    ):
        print(f"{name:28}{by_sentence:13.1%}{by_corpus:11.1%}")
    return results


if __name__ == "__main__":
    main()
