"""Wide-area change: the distance between the dates along their reweighted canonical pairs."""

from collections.abc import Sequence

import numpy as np

from swath.adaptive.background import MIN_PIXELS, Background
from swath.adaptive.lines import dot, pixels
from swath.covariance import moments, principal_axes, reweighted_canonical

COMPONENTS = 8


class AreaBackground(Background):
    """Frozen after its survey: learning in flight would learn a wide change as background."""

    margin = 0
    taps = tuple(np.exp(-0.5 * np.arange(-2, 3) ** 2).tolist())  # a Gaussian of one pixel

    def survey(self, strips: Sequence[np.ndarray]) -> None:
        rows = np.concatenate([pixels(strip, 100_000 // len(strips)) for strip in strips])
        if len(rows) < MIN_PIXELS:
            return
        dates = np.split(rows, 2, axis=1)
        axes = [principal_axes(moments(date)[1])[1][:, :COMPONENTS] for date in dates]
        pairs = reweighted_canonical(dates[0] @ axes[0], dates[1] @ axes[1], 50)
        unit = 1 / np.sqrt(2 * (1 - pairs.correlations))
        first, second = (a @ t * unit for a, t in zip(axes, pairs.transforms, strict=True))
        centres = [a @ mean for a, mean in zip(axes, pairs.means, strict=True)]
        self._mean = np.concatenate(centres)[:, None].astype(np.float32)
        self._transform = np.vstack([first, -second]).T.astype(np.float32)
        self.ready = True

    def project(self, line: np.ndarray) -> np.ndarray:
        return self._transform @ (line - self._mean)

    def measure(self, window: np.ndarray) -> np.ndarray:
        return np.sqrt(dot(window, window))
