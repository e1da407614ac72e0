"""A threshold that holds a false-alarm rate while the terrain changes.

Scores are taken as logarithms about their block's median, so a change of level is followed at
once. The shape of their tail comes from the last few blocks.
"""

import numpy as np

MEMORY_LINES = 64
_MIN_EXCEEDANCES = 4
_TAIL_ALLOWANCE = 1.5


class RateThreshold:
    def __init__(self, rate: float, samples: int) -> None:
        self._rate = rate
        self.recent = np.empty((0, samples), np.float32)

    def __call__(self, scores: np.ndarray) -> float:
        """The threshold for the next block of lines."""
        known = scores > 0
        if not known.any():
            return np.inf
        logs = np.log(np.where(known, scores, np.nan))
        level = np.median(logs[known])
        self.recent = np.concatenate([self.recent, logs - level])[-MEMORY_LINES:]
        return float(np.exp(level + self._tail(np.sort(self.recent[np.isfinite(self.recent)]))))

    def _tail(self, ordered: np.ndarray) -> float:
        def exceeded_by(share: float) -> float:
            return float(ordered[min(len(ordered) - 1, int((1 - share) * len(ordered)))])

        # Below what the memory can count, the tail's last decade is extended.
        countable = min(0.5, max(self._rate, _MIN_EXCEEDANCES / len(ordered)))
        counted = exceeded_by(countable)
        counted += (counted - exceeded_by(min(1, 10 * countable))) * np.log10(
            countable / self._rate
        )
        if self._rate >= 0.1:
            return counted
        # Targets fill the far tail, and would raise the threshold over their own heads. So it stays
        # under a generous power law through the near tail, which they cannot move.
        slope = _TAIL_ALLOWANCE * (exceeded_by(0.1) - exceeded_by(0.3)) / np.log(3)
        return min(counted, exceeded_by(0.1) + slope * np.log(0.1 / self._rate))
