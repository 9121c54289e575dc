from kupiec.core.arrays import Floats, Ints, Longs

def tally(
    found: Longs,
    lengths: Longs,
    log_probs: Floats,
    rules: Ints,
    sentence_weights: Floats,
    counts: Floats,
) -> Floats: ...
