"""The MPSSE command processor: turns bytes into pin activity in virtual time.

Three things that FTDI does not document are assumed. A port is set or read in the middle of its
command's time, a byte of any other command takes a third of that time, and clocking commands
follow each other with no gap.
"""

from dataclasses import dataclass
from typing import Protocol

from transports.sim.board import TICKS_PER_NS

PACKET_BYTES = 512
_CLOCK_PIN, _DATA_PIN = 0b01, 0b10
_BITWISE, _FALLING_OUT, _FALLING_IN, _LSB_FIRST, _WRITES, _READS = 2, 1, 4, 8, 0x10, 0x20
_SIZES = {0x80: 3, 0x82: 3, 0x86: 3, 0x8E: 2, 0x8F: 3, 0x9E: 3}
_HARMLESS = frozenset({0x85, 0x87, 0x8D, 0x97, 0x9E})
_UNMODELLED = frozenset({0x84, 0x88, 0x89, 0x8C, 0x94, 0x95, 0x96, 0x9C, 0x9D})


class Pins(Protocol):
    """Whatever is wired to the bridge."""

    def wait(self, ticks: int) -> None: ...
    def set_pins(self, values: int, driven: int) -> None: ...
    def clock(self, count: int, half: int, data: int) -> int: ...
    def read_pins(self) -> int: ...
    def end_of_packet(self) -> None: ...
    def violate(self, name: str) -> None: ...


@dataclass
class EngineState:
    values: int = 0
    driven: int = 0
    divisor: int = 0
    divide_by_5: bool = True
    unfinished: bytes = b""
    """The start of a command whose end has not arrived."""


class Engine:
    def __init__(self, pins: Pins, gpio_ns: int) -> None:
        self.state = EngineState()
        self._pins = pins
        self._gpio = gpio_ns * TICKS_PER_NS

    def execute(self, data: bytes) -> bytes:
        """Run one bulk write, and give its replies."""
        boundary = len(self.state.unfinished) + PACKET_BYTES
        data = self.state.unfinished + data
        replies = bytearray()
        at = 0
        while at < len(data):
            end = at + command_size(data, at)
            if end > len(data):
                break
            while end > boundary:
                self._pins.end_of_packet()
                boundary += PACKET_BYTES
            replies += self._command(data[at], data[at + 1 : end])
            at = end
        self.state.unfinished = data[at:]
        self._pins.end_of_packet()
        return bytes(replies)

    def _command(self, code: int, args: bytes) -> bytes:
        state, pins = self.state, self._pins
        if code in (0x80, 0x82):
            self._set_port(8 * (code == 0x82), args[0], args[1])
        elif code == 0x8F:
            self._clock_without_data(8 * (int.from_bytes(args, "little") + 1))
        elif code == 0x8E:
            self._clock_without_data(args[0] % 8 + 1)
        elif _is_data_command(code):
            return self._transfer(code, args)
        elif code in (0x81, 0x83):
            pins.wait(self._gpio // 2)
            levels = pins.read_pins() & ~state.driven | state.values & state.driven
            pins.wait(self._gpio // 2)
            return bytes([levels >> 8 * (code == 0x83) & 0xFF])
        else:
            pins.wait(self._gpio // 3 * (1 + len(args)))
            if code == 0x86:
                state.divisor = int.from_bytes(args, "little")
            elif code in (0x8A, 0x8B):
                state.divide_by_5 = code == 0x8B
            elif code in _UNMODELLED:
                pins.violate("unmodelled_command")
            elif code not in _HARMLESS:
                return bytes([0xFA, code])
        return b""

    def _set_port(self, place: int, values: int, driven: int) -> None:
        state, others = self.state, ~(0xFF << place)
        clock_was = state.values & _CLOCK_PIN
        state.values = state.values & others | values << place
        state.driven = state.driven & others | driven << place
        self._pins.wait(self._gpio // 2)
        self._pins.set_pins(state.values & ~(_CLOCK_PIN | _DATA_PIN), state.driven)
        self._pins.wait(self._gpio // 2)
        if state.values & state.driven & _CLOCK_PIN and not clock_was:
            self._pins.violate("clock_set_high")

    def _transfer(self, code: int, args: bytes) -> bytes:
        if code & _LSB_FIRST or (code & _READS and code & _FALLING_IN):
            self._pins.violate("unmodelled_command")
        if code & _WRITES and not code & _FALLING_OUT:
            self._pins.violate("data_changes_on_rising_edge")
        if code & _BITWISE:
            count, body = args[0] % 8 + 1, args[1:]
        else:
            count, body = 8 * (int.from_bytes(args[:2], "little") + 1), args[2:]
        if code & _WRITES:
            data = int.from_bytes(body) >> -count % 8
            self.state.values = self.state.values & ~_DATA_PIN | (data & 1) * _DATA_PIN
            returned = self._clock(count, data)
        else:
            returned = self._clock_without_data(count)
        return returned.to_bytes((count + 7) // 8) if code & _READS else b""

    def _clock_without_data(self, count: int) -> int:
        return self._clock(count, (1 << count) - 1 if self.state.values & _DATA_PIN else 0)

    def _clock(self, count: int, data: int) -> int:
        state = self.state
        if state.driven & (_CLOCK_PIN | _DATA_PIN) != _CLOCK_PIN | _DATA_PIN:
            self._pins.violate("clock_or_data_pin_not_driven")
        half = 100 * (1 + state.divisor) * (5 if state.divide_by_5 else 1)
        return self._pins.clock(count, half, data)


def _is_data_command(code: int) -> bool:
    return 0x10 <= code < 0x40


def command_size(data: bytes, at: int) -> int:
    """The length of the command at `at`. It may reach past the end of `data`."""
    code = data[at]
    if not _is_data_command(code):
        return _SIZES.get(code, 1)
    if code & _BITWISE:
        return 3 if code & _WRITES else 2
    return 4 + int.from_bytes(data[at + 1 : at + 3], "little") if code & _WRITES else 3
