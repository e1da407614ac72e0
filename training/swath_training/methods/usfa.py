"""Unsupervised slow feature analysis: the chi-square distance along the slowest features."""

import numpy as np

from swath_training.gaussian import Form, classical, slow_features, standardised
from swath_training.pairwise import PairSettings


def forms(before: np.ndarray, after: np.ndarray, _: PairSettings) -> list[Form]:
    (first, second), (x, y) = standardised(before, after)
    return [Form(first, second, slow_features(x, y, limit=1))]


METHOD = classical(forms, root=True)
