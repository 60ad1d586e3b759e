"""One MPSSE channel of the virtual bridge, with a board wired to it."""

import threading
from collections import Counter, deque
from collections.abc import Callable

from transports.sim.board import TICKS_PER_NS, Board, Defect, Meter
from transports.sim.engine import PACKET_BYTES, Engine, EngineState, command_size
from transports.sim.replay import Replayer

_MODEM_STATUS = b"\x32\x60"
_RESET, _SET_LATENCY, _SET_BITMODE = 0x00, 0x09, 0x0B
_PURGE_OUT, _PURGE_IN = 1, 2
_MPSSE_MODE = 2
_CONTROL_NS = 62_500  # A request takes a microframe, and acts in the middle of it.


class Channel:
    """A write takes effect at once. Its replies come when the wire would have got that far.

    Without `now_ns` there is no such wait, and time is the wire's alone.

    Replies left unread beyond the FIFO stop the engine: later bytes wait in the other FIFO, and
    when that is full a write blocks. For speed, the pins still get all of the write that overflows.
    """

    def __init__(self, board: Board, gpio_ns: int, now_ns: Callable[[], int] | None = None) -> None:
        self.board = board
        self.fifo_bytes = 1024
        self.violations: Counter[str] = Counter()
        """All that `read_meter` has seen."""
        self._engine = Engine(board, gpio_ns)
        self._replayer = Replayer(self._engine, board)
        self._now_ns = now_ns
        self._busy_until_ns = 0.0
        self._mpsse = False
        self._latency_ms = 16
        self._replies: deque[tuple[float, bytes]] = deque()
        self._waiting = b""
        self._changed = threading.Condition()

    def control(self, request: int, value: int) -> None:
        with self._changed:
            if request == _RESET:
                if value != _PURGE_IN:
                    self._waiting = b""
                if value != _PURGE_OUT:
                    self._replies.clear()
                self._resume()
            elif request == _SET_LATENCY:
                self._latency_ms = value
            elif request == _SET_BITMODE:
                self._mpsse = value >> 8 == _MPSSE_MODE
                self._busy_until_ns = 0
                self._engine.state = EngineState()
                self.starve(_CONTROL_NS)
                self.board.set_pins(0, 0)
                self.starve(_CONTROL_NS)

    def power_off(self) -> None:
        with self._changed:
            self.control(_RESET, 0)
            self.control(_SET_BITMODE, 0)

    def starve(self, ns: int) -> None:
        """Time passes with nothing to play, and every pin stays as it is."""
        with self._changed:
            self.board.wait(ns * TICKS_PER_NS)

    def write(self, data: bytes, timeout_s: float | None = None) -> int:
        """Gives how many bytes were taken in time."""
        with self._changed:
            if not self._mpsse:
                return len(data)
            if self._stopped():
                room = self.fifo_bytes - len(self._waiting)
                if len(data) <= room or not self._wait_for_reader(timeout_s):
                    self._waiting += data[:room]
                    return min(room, len(data))
            reply_room = self.fifo_bytes - self._unread()
            self._execute(data)
            if self._stopped():
                taken = _played_before_full(data, reply_room) + self.fifo_bytes
                if taken < len(data) and not self._wait_for_reader(timeout_s):
                    return taken
            return len(data)

    def read(self, size: int) -> bytes:
        """Packets of replies, each behind two status bytes. With none, waits the latency time."""
        room = size - len(_MODEM_STATUS) * -(-size // PACKET_BYTES)
        with self._changed:
            if not self._replies:
                self._changed.wait(self._latency_ms / 1000)
            if self._replies and (early_ns := self._replies[0][0] - self._now()) > 0:
                self._changed.wait(min(early_ns / 1e9, self._latency_ms / 1000))
            data = b""
            while self._replies and self._replies[0][0] <= self._now():
                data += self._replies.popleft()[1]
            if len(data) > room:
                self._replies.appendleft((0, data[room:]))
            self._resume()
        step = PACKET_BYTES - len(_MODEM_STATUS)
        starts = range(0, max(min(len(data), room), 1), step)
        return b"".join(_MODEM_STATUS + data[at : min(at + step, room)] for at in starts)

    def read_meter(self) -> Meter:
        with self._changed:
            meter = self.board.read_meter()
            self.violations = self.violations + meter.violations
            return meter

    def inject(self, defect: Defect, clear: bool = False) -> None:
        with self._changed:
            self.board.inject(defect, clear)
            self._replayer.forget()

    def _execute(self, data: bytes) -> None:
        now_ns, begin = self._now(), self.board.now
        replies = self._replayer.execute(data)
        if self._now_ns:
            wire_ns = (self.board.now - begin) / TICKS_PER_NS
            self._busy_until_ns = max(self._busy_until_ns, now_ns) + wire_ns
        if replies:
            self._replies.append((self._busy_until_ns, replies))
            self._changed.notify_all()

    def _unread(self) -> int:
        now_ns = self._now()
        return sum(len(data) for ready_ns, data in self._replies if ready_ns <= now_ns)

    def _stopped(self) -> bool:
        return self._unread() > self.fifo_bytes

    def _wait_for_reader(self, timeout_s: float | None) -> bool:
        return self._changed.wait_for(lambda: not self._stopped(), timeout_s)

    def _resume(self) -> None:
        if self._waiting and not self._stopped():
            data, self._waiting = self._waiting, b""
            self._execute(data)
        self._changed.notify_all()

    def _now(self) -> int:
        return self._now_ns() if self._now_ns else 0


def _played_before_full(data: bytes, reply_room: int) -> int:
    """How far the engine gets in `data` before its replies fill `reply_room`."""
    at = 0
    while at < len(data):
        code, size = data[at], command_size(data, at)
        replies = int(code in (0x81, 0x83) or 0x20 <= code < 0x40)
        if 0x20 <= code < 0x40 and not code & 0x02:
            replies += int.from_bytes(data[at + 1 : at + 3], "little")
        if replies > reply_room:
            return at + min(size - 1, 3 + reply_room)
        at, reply_room = at + size, reply_room - replies
    return len(data)
