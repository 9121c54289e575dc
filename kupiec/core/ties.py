"""What ties of rules and of networks' distributions have in common."""

from collections.abc import Iterable

import numpy as np

from kupiec.core.arrays import Floats, Indexes, sum_by


def merged(sets: Iterable[set[int]]) -> tuple[tuple[int, ...], ...]:
    """Join the sets that overlap."""
    set_of: dict[int, set[int]] = {}
    for members in sets:
        parts = [set_of.setdefault(member, {member}) for member in members]
        largest = max(parts, key=len)
        for part in parts:
            if part is not largest:
                largest |= part
                set_of.update(dict.fromkeys(part, largest))
    distinct = {id(members): members for members in set_of.values() if len(members) > 1}
    return tuple(sorted(tuple(sorted(members)) for members in distinct.values()))


def evened(values: Floats, leaders: Indexes) -> Floats:
    """Each value as the mean of all that have its leader, which is one of them."""
    # The mean is taken over differences, so that values which agree keep every bit.
    sizes = np.bincount(leaders, minlength=len(leaders))[leaders]
    means: Floats = values + sum_by(leaders, (values - values[leaders]) / sizes, len(leaders))
    return means[leaders]
