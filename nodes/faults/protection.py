"""What the monitor does about a fault. Each rule is given the time, and does no I/O."""

import math

import numpy as np
from numpy.typing import NDArray

from nodes.chips.evidence import PRESENT, UNKNOWN, Verdicts
from nodes.faults.debounce import READINGS_TO_AGREE

_BRIGHTNESS = (1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.1, 0.05)
_STEP_DOWN_S = 2.0
_FIRST_RETRY_S = 2.0
_FORGET_ALARM_S = 60.0


class Cooling:
    """Steps down quickly while hot, and up slowly while cool."""

    def __init__(self, cool_s: float) -> None:
        self._cool_s = cool_s
        self._step = 0
        self._down_s = self._up_s = -math.inf

    @property
    def brightness(self) -> float:
        return _BRIGHTNESS[self._step]

    def assume_the_worst(self) -> None:
        self._step = len(_BRIGHTNESS) - 1

    def update(self, hot: bool, now_s: float) -> None:
        if hot:
            self._up_s = now_s + self._cool_s
            if now_s >= self._down_s:
                self._step = min(self._step + 1, len(_BRIGHTNESS) - 1)
                self._down_s = now_s + _STEP_DOWN_S
        elif self._step and now_s >= self._up_s:
            self._step -= 1
            self._up_s = now_s + self._cool_s


class OpenOutputs:
    """Keeps open outputs off. For a retest they get the picture until a reading shows them open.

    That cannot be seen: an open LED gives no light, and a mended one gives the right light.
    """

    def __init__(self, shape: tuple[int, ...], retest_s: float | None) -> None:
        self.off = np.zeros(shape, np.bool_)
        self._retest_s = retest_s
        self._due_s = math.inf

    def see(self, verdicts: Verdicts, active: NDArray[np.bool_]) -> None:
        self.off = active & np.where(verdicts == UNKNOWN, self.off, verdicts == PRESENT)

    def update(self, now_s: float) -> None:
        if now_s >= self._due_s:
            self.off, self._due_s = np.zeros_like(self.off), math.inf
        elif self._retest_s and self._due_s == math.inf and self.off.any():
            self._due_s = now_s + self._retest_s


class Alarm:
    """A latched fault that only a probe can place, which also restarts what the chip shut off.

    Each new code gets one probe. Then come a few retries, ever further apart.
    """

    def __init__(self, retries: int) -> None:
        self._retries = retries
        self._known: set[int] = set()
        self._code = self._run = self._tried = 0
        self._retry_s = self._heard_s = -math.inf

    def forget(self) -> None:
        self._known.clear()
        self._run = 0

    def wants_probe(self, code: int, now_s: float) -> bool:
        self._code, self._run = code, self._run + 1 if code == self._code else 1
        if not code or self._run < READINGS_TO_AGREE:
            return False
        if now_s - self._heard_s > _FORGET_ALARM_S:
            self._known.clear()
        self._heard_s = now_s
        if code not in self._known:
            self._known.add(code)
            self._tried = 0
        elif self._tried < self._retries and now_s >= self._retry_s:
            self._tried += 1
        else:
            return False
        self._retry_s = now_s + _FIRST_RETRY_S * 2**self._tried
        return True
