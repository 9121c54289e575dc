"""A PCFG layer for PyTorch, on the block trellis. It needs the `torch` extra."""

from typing import TYPE_CHECKING

from kupiec.core.lazy import on_first_use

if TYPE_CHECKING:
    from kupiec.torch.distribution import SentCFG

__all__ = ["SentCFG"]

if not TYPE_CHECKING:
    __getattr__, __dir__ = on_first_use(globals(), {"SentCFG": "distribution"})
