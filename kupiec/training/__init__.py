"""Training: one loop for every model and estimator."""

from kupiec.training.api import train
from kupiec.training.reports import TrainingResult

__all__ = ["TrainingResult", "train"]
