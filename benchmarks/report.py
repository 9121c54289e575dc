"""The rows of the table, as Markdown and as JSON."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from kupiec.errors import FormatError
from kupiec.text.atomic import write_atomically

FORMAT, VERSION = "kupiec-benchmarks", 2
RETIRED_FIELDS = {"first", "tuned", "at_most"}  # of a row in version 1
HEADINGS = ("Workload", "Ours", "Peer or peak", "Ratio")


@dataclass(frozen=True)
class Row:
    """`ratio` is in `unit`."""

    workload: str
    ours: str
    against: str
    ratio: float
    unit: str = "×"
    estimated: bool = False

    def cells(self):
        ratio = figure(self.ratio) + self.unit + " (estimate)" * self.estimated
        return self.workload, self.ours, self.against, ratio


@dataclass
class Report:
    """`setting` says where and on what the rows were measured, and `notes` what is missing."""

    setting: str
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def markdown(self):
        lines = [HEADINGS, ("---",) * 3 + ("---:",), *(row.cells() for row in self.rows)]
        table = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
        notes = "\n".join(f"- {note}" for note in self.notes)
        return "\n\n".join(filter(None, [self.setting, notes, table]))

    def save(self, path):
        document = {"format": FORMAT, "version": VERSION, **asdict(self)}
        write_atomically(path, json.dumps(document, indent=1, ensure_ascii=False) + "\n")

    @classmethod
    def load(cls, path):
        try:
            document = json.loads(Path(path).read_text("utf-8"))
            if document["format"] != FORMAT or document["version"] not in (1, VERSION):
                raise ValueError(f"this is not version 1 or {VERSION} of {FORMAT}")
            rows = [
                Row(**{name: row[name] for name in set(row) - RETIRED_FIELDS})
                for row in document["rows"]
            ]
            return cls(document["setting"], rows, document["notes"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise FormatError(f"{path}: cannot read benchmark rows: {error}") from None


def figure(value):
    """Three significant digits, or a whole number."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{figure(seconds / size)} {unit}"
    return f"{figure(seconds * 1e6)} µs"


def megabytes(size):
    return f"{size / 1e6:,.0f} MB"


def speed_up(workload, ours, name, other, estimated=False):
    """How many times as fast as `other` we are."""
    against = f"{name}, {duration(other.seconds)}"
    ratio = other.seconds / ours.seconds
    return Row(workload, duration(ours.seconds), against, ratio, estimated=estimated)


def time_ratio(workload, ours, name, other):
    """How many times as long as `other` we take."""
    against = f"{name}, {duration(other.seconds)}"
    ratio = ours.seconds / other.seconds
    cell = duration(ours.seconds)
    return Row(workload, cell, against, ratio, "× the time")


def share_of_peak(workload, ours, multiply_adds, peak):
    """`ours` and `multiply_adds` are for a sentence, and `peak` for one multiply-add."""
    rate, peak_rate = multiply_adds / ours.seconds, 1 / peak.seconds
    cell = f"{duration(ours.seconds)}, {figure(rate / 1e9)} G/s"
    against = f"peak, {figure(peak_rate / 1e9)} G/s"
    return Row(workload, cell, against, 100 * rate / peak_rate, "% of peak")
