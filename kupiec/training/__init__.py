"""Training: the loop that all estimators share, for any model that lowers to rules."""

from kupiec.training.api import train
from kupiec.training.reports import TrainingResult

__all__ = ["TrainingResult", "train"]
