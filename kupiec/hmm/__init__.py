"""Hidden Markov models: with symbols on their states, as in hmmlearn, or on their arcs."""

from typing import TYPE_CHECKING

from kupiec.core.lazy import on_first_use

if TYPE_CHECKING:
    from kupiec.hmm.arc import ArcHMM, Path
    from kupiec.hmm.arc_file import Arc
    from kupiec.hmm.categorical import CategoricalHMM
    from kupiec.hmm.monitor import ConvergenceMonitor
else:
    _HOMES = {
        "Arc": "arc_file",
        "ArcHMM": "arc",
        "CategoricalHMM": "categorical",
        "ConvergenceMonitor": "monitor",
        "Path": "arc",
    }
    __getattr__, __dir__ = on_first_use(globals(), _HOMES)

__all__ = ["Arc", "ArcHMM", "CategoricalHMM", "ConvergenceMonitor", "Path"]
