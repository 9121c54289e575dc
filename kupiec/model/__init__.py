"""What all models can do: score, parse, sample, predict and check."""

from kupiec.model.base import Model

__all__ = ["Model"]
