"""The straight anomalous change detector: RX on the two spectra stacked."""

import numpy as np

from swath_training.gaussian import Form, ReducedSettings, classical, reduced_canonical


def forms(before: np.ndarray, after: np.ndarray, settings: ReducedSettings) -> list[Form]:
    # In canonical coordinates the joint covariance falls apart into 2 x 2 blocks.
    first, second, rho = reduced_canonical(before, after, settings.components)
    return [Form(first, second, weights=rho / (1 - rho**2), marginals=1 / (1 + rho))]


METHOD = classical(forms, ReducedSettings)
