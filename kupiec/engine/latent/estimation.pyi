from kupiec.core.arrays import Floats, Ints, Longs

def parent_totals(sizes: Ints, rules: Ints, offsets: Longs, counts: Floats) -> Floats: ...
def estimate_rules(
    sizes: Ints,
    rules: Ints,
    offsets: Longs,
    counts: Floats,
    smoothing: float,
    weights: Floats,
) -> None: ...
def estimate_emissions(
    sizes: Ints,
    tags: Ints,
    parents: Ints,
    carried: Floats,
    strengths: Floats,
    masses: Floats,
    counts: Floats,
    smoothing: float,
) -> Floats: ...
