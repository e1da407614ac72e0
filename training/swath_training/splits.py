"""Splitting labelled pixels into those to train on and those to test on."""

import numpy as np
from scipy import ndimage


def _share(count: int, fraction: float) -> int:
    """At least one pixel of every class is trained on."""
    return max(1, round(count * fraction))


def random_split(labels: np.ndarray, fraction: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Stratified. It flatters a spatial classifier, whose test windows overlap training ones."""
    train, rng = np.zeros(labels.shape, bool), np.random.default_rng(seed)
    for label in np.unique(labels[labels > 0]):
        members = np.flatnonzero(labels == label)
        train.flat[rng.choice(members, _share(len(members), fraction), replace=False)] = True
    return train, (labels > 0) & ~train


def disjoint_split(labels: np.ndarray, fraction: float, halo: int) -> tuple[np.ndarray, np.ndarray]:
    """Train on each class's first lines; test where no window holds a training pixel."""
    train = np.zeros(labels.shape, bool)
    for label in np.unique(labels[labels > 0]):
        members = np.flatnonzero(labels == label)
        train.flat[members[: _share(len(members), fraction)]] = True
    return train, (labels > 0) & ~ndimage.maximum_filter(train, 2 * halo + 1, mode="constant")
