"""The families of models. Each line registers one, and messages and help keep this order."""

# ruff: noqa: F401, I001
from kupiec.model.family import Family

from kupiec.grammar.family import GRAMMARS
from kupiec.networks.family import NETWORKS
from kupiec.hmm.family import ARC_HMMS
from kupiec.constrained.family import CONSTRAINED
from kupiec.hpsg.family import HIERARCHIES
from kupiec.latent.family import LATENT

FAMILIES = [value for value in globals().values() if isinstance(value, Family)]
