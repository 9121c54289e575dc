"""Train a hand-written grammar on raw sentences, and show what it learned."""

from pathlib import Path

import kupiec

HERE = Path(__file__).parent
SENTENCE = "Ada saw the heron with a lens"

grammar = kupiec.load(HERE / "attachment.pcfg")
corpus = kupiec.read_corpus(HERE / "attachment.txt")
result = kupiec.train(grammar, corpus)
trained = result.model

print(f"Trained on {len(corpus)} sentences in {len(result.history)} iterations.")
print(f"Perplexity a word: {grammar.perplexity(corpus):.2f} -> {trained.perplexity(corpus):.2f}\n")

print(f"{'rule':24}{'before':>8}{'after':>8}")
for old, new in zip(grammar.rules, trained.rules, strict=True):
    if old.lhs in ("NP", "Adjs", "VP", "V"):
        rule = f"{old.lhs} -> {' '.join(old.rhs) or '(nothing)'}"
        print(f"{rule:24}{old.prob:8.3f}{new.prob:8.3f}")

print(f"\nThe readings of '{SENTENCE}', with their log probabilities:")
for tree, log_prob in trained.kbest(SENTENCE, 2):
    print(f"{log_prob:8.2f}  {tree}")
