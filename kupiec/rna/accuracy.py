"""How many of the known pairs were predicted."""

from dataclasses import dataclass

from kupiec.text.bases import pairs_of


@dataclass
class PairCounts:
    """Pooled over sequences. A pair is right only if both its bases are."""

    known: int = 0
    predicted: int = 0
    right: int = 0

    def add(self, known: str, predicted: str | None) -> None:
        """Count two tidy structures. A sequence that was not folded predicts no pairs."""
        wanted, found = pairs_of(known), pairs_of(predicted or "")
        self.known += len(wanted)
        self.predicted += len(found)
        self.right += len(set(wanted).intersection(found))

    def shares(self) -> dict[str, float]:
        """Sensitivity, positive predictive value and their harmonic mean; 0 out of nothing is 0."""
        return {
            "sensitivity": self.right / max(self.known, 1),
            "ppv": self.right / max(self.predicted, 1),
            "f1": 2 * self.right / max(self.known + self.predicted, 1),
        }
