"""Numbers as files write them."""

import math
import re
from collections.abc import Callable

import numpy as np

from kupiec.core.arrays import Floats, Indexes
from kupiec.errors import FormatError, located
from kupiec.text.decoding import shorten

NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")

# Takes the text, and the source and line for its error.
NumberReader = Callable[[str, str | None, int], float]

ROUNDING = 1e-4  # Sums this close to 1 come from writing few digits, and get no warning.


def read_number(text: str, source: str | None, line: int, what: str = "pseudo-count") -> float:
    """A finite number of either sign."""
    plain = text.strip().replace("\N{MINUS SIGN}", "-")
    if not NUMBER.fullmatch(plain):
        if re.fullmatch(r"(?i)[-+]?(nan|inf|infinity)", plain):
            cause = f"the {what} {shorten(text)} is not a number, or is not finite"
            raise FormatError(located(cause, source, line))
        hint = "; write it with a decimal point and no commas" if re.search(r"\d,\d", text) else ""
        raise FormatError(
            located(f"the {what} {shorten(text)} is not a number{hint}", source, line)
        )
    number = float(plain)
    if math.isinf(number) or (number == 0 and re.match(r"[^eE]*[1-9]", plain)):
        cause = f"the {what} {shorten(text)} is beyond the range of float64"
        raise FormatError(located(cause, source, line))
    return number


def read_weight(text: str, source: str | None, line: int) -> float:
    """A finite number that is not negative."""
    try:
        weight = float(text)
        if 0 < weight < math.inf and "_" not in text:
            return weight
    except ValueError:
        pass
    weight = read_number(text, source, line, "weight")
    if weight < 0:
        raise FormatError(located(f"the weight {text.strip()} is negative", source, line))
    return abs(weight)


def read_numbers(
    texts: list[str], read: NumberReader, source: str | None, lines: Indexes
) -> Floats:
    """What `read` gives for each text. It is called only where `float` leaves a doubt."""
    try:
        numbers = np.fromiter(map(float, texts), np.float64, len(texts))
        doubtful = np.flatnonzero(~((numbers > 0) & (numbers < math.inf)))
    except ValueError:
        numbers, doubtful = np.empty(len(texts)), np.arange(len(texts))
    if "_" in "".join(texts):
        doubtful = np.arange(len(texts))
    settled: dict[str, float] = {}
    for index in doubtful.tolist():
        text = texts[index]
        if text not in settled:
            settled[text] = read(text, source, int(lines[index]))
        numbers[index] = settled[text]
    return numbers
