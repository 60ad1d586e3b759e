"""The TLC5960's plan.

Time is cut into slots, and each slot sets every CTRL pin from one byte of the payload. No slot is
shorter than the least pulse, so no picture can break that limit.

Three fine slots last one grey step each, and all others four. Binary weights would take fewer
slots, but each slot also lasts one port write, whose time is unknown: at a carry between large
weights those errors would add up to more than a step.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nodes.chips.tlc5960 import datasheet as ds
from transports.program import Check, Clock, Drive, Op, Plan, pins

STATUS, PROBE = "status", "probe"

_COARSE_STEPS = 4
_FINE_SLOTS = _COARSE_STEPS - 1
_PERIOD_STEPS = 256  # About 1.1 ms. A deeper picture is spread over several periods.
_STATUS_EVERY_S = 0.1
_XFLT_PERIODS = 8  # Enough that a part of a period cannot move the duty to the next code.


@dataclass(frozen=True)
class Pwm:
    zones: int
    bits: int
    clock_hz: float
    write_ns: float
    """The time it takes to set all CTRL pins."""

    @property
    def periods(self) -> int:
        return max((1 << self.bits) // _PERIOD_STEPS, 1)

    @property
    def samples(self) -> int:
        """The bits in one look at XFLT."""
        return self._delay(_XFLT_PERIODS * ds.XFLT_PERIOD_NS).count

    def slots(self, levels: NDArray[np.uint16]) -> NDArray[np.uint8]:
        """The payload: a byte for each slot, with zone 0 in its lowest bit."""
        coarse, fine = np.divmod(levels, _COARSE_STEPS)
        # Fine slots fill backward, to join the coarse ones in one pulse.
        fine_on = fine > np.arange(_FINE_SLOTS)[::-1, None]
        coarse_on = coarse > np.concatenate(self._ranks)[:, None]
        return np.packbits(np.vstack([fine_on, coarse_on]), axis=1, bitorder="little").reshape(-1)

    def tested(self, payload: NDArray[np.uint8]) -> NDArray[np.bool_]:
        """The zones whose pulses are long enough for the chip to find a fault."""
        needed = math.ceil(ds.DETECTION_NS * self.clock_hz / 1e9 / self._coarse.count)
        first = payload[_FINE_SLOTS : _FINE_SLOTS + needed]
        on = np.unpackbits(first[:, None], axis=1, count=self.zones, bitorder="little")
        tested: NDArray[np.bool_] = on.sum(axis=0) == needed
        return tested

    def plan(self) -> Plan:
        coarse_slots = sum(map(len, self._ranks))
        hold, look = self._hold(), Clock(self.samples, capture=True)
        disable: list[Op] = [pins(en=0), self._delay(ds.EN_PULSE_NS)]
        enable: list[Op] = [pins(en=1), self._delay(ds.EN_PULSE_NS)]
        probe: list[Op] = []
        for zone in range(self.zones):
            probe += [*disable, *enable, *self._flash(1 << zone), look]
        # Latch every fault again, so that XFLT goes on telling of those in dark zones.
        probe += self._flash((1 << self.zones) - 1)
        return Plan(
            clock_hz=self.clock_hz,
            payload_bytes=_FINE_SLOTS + coarse_slots,
            rest={"en": 1, "ctrl": 0},
            start=[pins(en=0, ctrl=0), self._delay(ds.EN_PULSE_NS), *enable],
            hold=hold,
            stop=[pins(ctrl=0), self._fine, *disable],
            # The hold makes sure that the chip has tried this very picture.
            checks={STATUS: Check([*hold, look], _STATUS_EVERY_S), PROBE: Check(probe)},
            on_ns=_FINE_SLOTS * self._ns(self._fine) + coarse_slots * self._ns(self._coarse),
            refreshes=self.periods,
        )

    @cached_property
    def _ranks(self) -> list[NDArray[np.intp]]:
        """For each period, the turn in which its coarse slots light as the level rises."""
        ranks = np.arange((1 << self.bits) // _COARSE_STEPS - 1)
        return [ranks[period :: self.periods] for period in range(self.periods)]

    @cached_property
    def _fine(self) -> Clock:
        return self._delay(ds.CTRL_PULSE_NS)

    @cached_property
    def _coarse(self) -> Clock:
        ns = _COARSE_STEPS * self._ns(self._fine) - self.write_ns
        return Clock(round(ns * self.clock_hz / 1e9))

    def _hold(self) -> list[Op]:
        # Dark time is made of coarse slots too, so a wrong GPIO time stretches all alike.
        gap: list[Op] = [pins(ctrl=0), self._coarse]
        ops: list[Op] = []
        for slot in range(_FINE_SLOTS):
            ops += [Drive("ctrl", slot), self._fine]
        first = _FINE_SLOTS
        for ranks in self._ranks:
            for slot in range(first, first + len(ranks)):
                ops += [Drive("ctrl", slot), self._coarse]
            ops += gap
            first += len(ranks)
        # The last string runs late, and must be dark too before the next part.
        tail = math.ceil(self._delay(ds.LAST_STRING_DELAY_NS).count / self._coarse.count)
        return ops + gap * (tail - 1)

    def _flash(self, zones: int) -> list[Op]:
        on = self._delay(ds.LAST_STRING_DELAY_NS + ds.DETECTION_NS)
        return [pins(ctrl=zones), on, pins(ctrl=0), self._delay(ds.LAST_STRING_DELAY_NS)]

    def _delay(self, ns: float) -> Clock:
        """The clock pin is not connected, so its periods are an exact delay."""
        return Clock(math.ceil(ns * self.clock_hz / 1e9))

    def _ns(self, slot: Clock) -> float:
        return slot.count * 1e9 / self.clock_hz + self.write_ns
