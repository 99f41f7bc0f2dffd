"""What fraction of each EP update to take.

Sites that move together (all of them in parallel EP, or the copies of one site in a row of counts)
overshoot when the data are separated or events are rare. Damping cures that, but slows easy
problems, so it starts at 1 and follows what the sweeps do. It never moves the fixed point.
"""

import math

from epbench._types import Array

_LEAST = 1e-6
_TRUSTED = 0.5  # the largest change, in sds, that a sweep may make once changes have begun to grow


class Damping:
    def __init__(self, fixed: float | None, *, near: bool) -> None:
        """``near`` says that the start is close to the answer, so that even a first leap is suspect."""
        self.adaptive = fixed is None
        self.value = 1.0 if fixed is None else fixed
        self._ceiling, self._best, self._stalled = 1.0, math.inf, 0.0
        self._residual: Array | None = None
        self._change = 10.0 if near else math.inf

    @property
    def may_retreat(self) -> bool:
        return self.adaptive and self._change < math.inf

    def share_to_keep(self, change: float) -> float:
        """How much of the sweep just made should stand."""
        if not (change > self._change and _TRUSTED < change * self.value < math.inf):
            return 1.0
        share = _TRUSTED / (change * self.value)
        self.value *= share
        return share

    def adapt(self, residual: Array, change: float) -> None:
        before, self._residual, self._change = self._residual, residual, change
        if not self.adaptive or before is None:
            return
        turned = before @ residual < 0.9 * math.sqrt((before @ before) * (residual @ residual))
        self._stalled += self.value * turned  # a steady march, however long, is no stall
        if change < 0.7 * self._best:
            self._best, self._stalled = change, 0.0
        elif self._stalled > 10:  # ten sweeps' worth of turning and nothing gained: a cycle
            self._ceiling, self._best, self._stalled = self._ceiling / 2, change, 0.0
        # Aitken's rule: the step that would have cancelled the last residual, had the map been linear.
        difference = residual - before
        best = -self.value * float(before @ difference) / max(float(difference @ difference), 1e-300)
        best = best if best > 0 else math.inf  # moving on without turning round: nothing oscillates
        self.value = max(_LEAST, min(self._ceiling, 2 * self.value, max(best, self.value / 4)))
