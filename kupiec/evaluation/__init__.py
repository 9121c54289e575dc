"""How well a model predicts held-out sentences, and how well parses match gold trees."""

from kupiec.evaluation.api import Evaluation, bracket_scores, evaluate
from kupiec.evaluation.brackets import Accuracy, BracketScores

__all__ = ["Accuracy", "BracketScores", "Evaluation", "bracket_scores", "evaluate"]
