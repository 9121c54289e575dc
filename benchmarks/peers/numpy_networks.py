"""Kupiec's alpha trellis in NumPy, on all the sentences of one length at once."""

from collections import defaultdict

import numpy as np


def log_probs(networks, corpus):
    """`networks` is a `generators.Networks`. Arrays are [network, sentence, start, state]."""
    initial, transitions, final, emissions, words = networks
    count, emitting, _ = emissions.shape
    called = np.arange(initial.shape[1] - emitting) % count
    corner = np.zeros((count, count))
    np.add.at(corner.T, called, (initial * final)[:, emitting:].T)
    closure = np.linalg.inv(np.eye(count) - corner)
    by_length, scores = defaultdict(list), np.empty(len(corpus))
    for index, sentence in enumerate(corpus):
        by_length[len(sentence)].append(index)
    number = {word: index for index, word in enumerate(words)}
    for n, chosen in by_length.items():
        emit = emissions.transpose(0, 2, 1)[:, [[number[w] for w in corpus[i]] for i in chosen]]
        enter, totals = [np.broadcast_to(initial[:, None, None], (count, 1, n, len(final.T)))], [0]
        for width in range(1, n + 1):
            starts = n - width + 1
            alpha = np.zeros((count, len(chosen), starts, len(final.T)))
            alpha[..., :emitting] = enter[-1][:, :, :starts, :emitting] * emit[:, :, width - 1 :]
            for k in range(1, width):
                alpha[..., emitting:] += enter[k][:, :, :starts, emitting:] * totals[-k][:, k:]
            flat = alpha.reshape(count, -1, len(final.T))
            total = (closure @ (flat @ final[:, :, None])[..., 0]).reshape(count, -1, starts)
            totals.append(np.ascontiguousarray(total[called].transpose(1, 2, 0)))
            alpha[..., emitting:] += initial[:, None, None, emitting:] * totals[-1]
            enter.append((flat @ transitions).reshape(alpha.shape))
        scores[chosen] = np.log(total[0, :, 0])
    return scores
