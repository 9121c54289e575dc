"""How HMMs with symbols on their arcs are loaded. A `CategoricalHMM` has no file of its own."""

from kupiec.model import Model
from kupiec.model.family import Family, Format, ModelFile


def _looks_like(text: str) -> bool:
    from kupiec.hmm import arc_file

    return arc_file.looks_like(text)


def _read(file: ModelFile) -> Model:
    from kupiec.hmm.arc import ArcHMM

    return ArcHMM._from_text(file.text, file.source)


ARC_HMMS = Family("HMMs", "an HMM", formats={"arc-hmm": Format(_read, _looks_like)})
