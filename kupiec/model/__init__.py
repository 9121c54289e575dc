"""What every model made of rules can do: score, parse, sample, predict and check."""

from kupiec.model.base import Model
from kupiec.model.lowered import Lowered, Trainable, lower, restore

__all__ = ["Lowered", "Model", "Trainable", "lower", "restore"]
