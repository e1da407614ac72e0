"""Change vector analysis: the length of the difference of the standardised dates."""

import numpy as np

from swath_training.gaussian import Form, classical
from swath_training.layers import standardiser
from swath_training.pairwise import PairSettings


def forms(before: np.ndarray, after: np.ndarray, _: PairSettings) -> list[Form]:
    return [Form(standardiser(before), standardiser(after))]


METHOD = classical(forms, root=True)
