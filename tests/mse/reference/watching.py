import numpy as np

from mse.contracts import Advice


class Watching:
    """A rule that fishes at F = 0.2, and notes each year's reference points in one row."""

    advises, needs = "F", frozenset({"forecast"})

    def __init__(self, *names):
        self.names, self.seen = names, []

    def advise(self, assessment, past):
        self.seen.append(np.concatenate([assessment.reference_points[k] for k in self.names]))
        return Advice("F", np.full(len(assessment.previous_catch), 0.2))
