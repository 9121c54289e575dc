"""What makes two runs the same run, so that one may resume from the other's checkpoint."""

from typing import Any

import numpy as np

from kupiec.core.arrays import Floats
from kupiec.core.packing import digest
from kupiec.core.table import Parameters
from kupiec.model import Lowered
from kupiec.training.options import Options


def identity_of(
    model: Lowered, parameters: Parameters, prior: Floats | None, options: Options
) -> dict[str, Any]:
    """All that decides the updates, apart from the corpora and the seed.

    When to stop (`max_iter`, `tol`, `patience`, `restarts`) and where to compute may change.
    """
    table = model.table
    frozen = np.zeros(0, bool) if parameters.frozen is None else parameters.frozen
    return {
        "model": digest(
            nonterminals=table.nonterminals,
            terminals=table.terminals,
            start=int(table.start),
            lhs=table.lhs,
            offsets=table.offsets,
            rhs=table.rhs,
            hidden=table.hidden,
            values=parameters.values,
            groups=parameters.groups,
            of_rule=parameters.of_rule,
        ),
        "method": options.method,
        "k": options.k,
        "prior": digest(prior=prior),
        "frozen": digest(frozen=np.flatnonzero(frozen)),
        "anneal": list(options.anneal),
        "prune": options.prune,
        "batch_size": options.batch_size,
        "decay": options.decay if options.method == "stepwise" else None,
    }
