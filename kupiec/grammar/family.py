"""How grammars are loaded."""

from kupiec.errors import FormatError, located
from kupiec.grammar.formats import bitpar, johnson, native
from kupiec.grammar.model import Grammar, from_written
from kupiec.model.family import Family, Format, ModelFile
from kupiec.text.decoding import read_text, source_name


def missing_lexicon(name: str) -> str:
    """What to tell someone whose BitPar grammar, at this path, has no lexicon."""
    beside = "" if name == "-" else f"put it at {bitpar.lexicon_beside(name)} or "
    return f"a BitPar grammar needs its lexicon: {beside}name it with the lexicon option"


def _read_native(file: ModelFile) -> Grammar:
    return from_written(native.read(file.text, file.source), file.source, file.normalize)


def _read_io(file: ModelFile) -> Grammar:
    return from_written(johnson.read(file.text, file.source), file.source, file.normalize)


def _read_bitpar(file: ModelFile) -> Grammar:
    lexicon = file.lexicon
    if lexicon is None and file.name != "-":
        lexicon = bitpar.find_lexicon(file.name)
    if lexicon is None:
        raise FormatError(located(missing_lexicon(file.name), file.source))
    words = read_text(lexicon, file.encoding)
    written = bitpar.read(file.text, file.source, words, source_name(lexicon))
    return from_written(written, file.source, file.normalize)


GRAMMARS = Family(
    "grammars",
    "a grammar",
    formats={
        "kupiec": Format(_read_native),
        "nltk": Format(_read_native),
        "io": Format(_read_io),
        "bitpar": Format(_read_bitpar),
    },
)
