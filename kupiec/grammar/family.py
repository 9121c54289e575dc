"""How grammars are loaded."""

from kupiec.errors import FormatError, located
from kupiec.grammar.formats import bitpar, guessing, johnson
from kupiec.grammar.formats.rules import Written, started_at
from kupiec.grammar.model import Grammar, from_written
from kupiec.model.family import Family, Format, ModelFile
from kupiec.text.decoding import read_text, source_name


def missing_lexicon(name: str) -> str:
    """What to tell someone whose BitPar grammar, at this path, has no lexicon."""
    beside = "" if name == "-" else f"put it at {bitpar.lexicon_beside(name)} or "
    return f"a BitPar grammar needs its lexicon: {beside}name it with the lexicon option"


def grammar_of(written: Written, file: ModelFile) -> Grammar:
    """The grammar that a reader found in the file, under the options of `load`."""
    if file.start is not None:
        written = started_at(written, file.start, file.source)
    return from_written(written, file.source, file.normalize)


def _read_native(file: ModelFile) -> Grammar:
    return grammar_of(guessing.read_nltk(file.text, file.source), file)


def _read_plain(file: ModelFile) -> Grammar:
    from kupiec.grammar.formats import plain

    return grammar_of(plain.read(file.text, file.source), file)


def _read_io(file: ModelFile) -> Grammar:
    return grammar_of(johnson.read(file.text, file.source), file)


def _read_bitpar(file: ModelFile) -> Grammar:
    lexicon = file.lexicon
    if lexicon is None and file.name != "-":
        lexicon = bitpar.find_lexicon(file.name)
    if lexicon is None:
        raise FormatError(located(missing_lexicon(file.name), file.source))
    words = read_text(lexicon, file.encoding)
    written = bitpar.read(file.text, file.source, words, source_name(lexicon))
    return grammar_of(written, file)


GRAMMARS = Family(
    "grammars",
    "a grammar",
    formats={
        "kupiec": Format(_read_native),
        "nltk": Format(_read_native),
        "plain": Format(_read_plain),
        "io": Format(_read_io),
        "bitpar": Format(_read_bitpar),
    },
    has_start=True,
)
