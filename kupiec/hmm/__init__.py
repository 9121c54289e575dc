"""Hidden Markov models: with symbols on their states, as in hmmlearn, or on their arcs."""

from kupiec.hmm.arc import ArcHMM, Path
from kupiec.hmm.arc_file import Arc
from kupiec.hmm.categorical import CategoricalHMM
from kupiec.hmm.monitor import ConvergenceMonitor

__all__ = ["Arc", "ArcHMM", "CategoricalHMM", "ConvergenceMonitor", "Path"]
