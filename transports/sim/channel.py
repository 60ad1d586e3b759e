"""One MPSSE channel of the virtual bridge, with a board wired to it."""

import threading
from collections import Counter, deque
from collections.abc import Callable

from transports.sim.board import TICKS_PER_NS, Board, Defect, Meter
from transports.sim.engine import PACKET_BYTES, Engine, EngineState
from transports.sim.replay import Replayer

_MODEM_STATUS = b"\x32\x60"
_RESET, _SET_LATENCY, _SET_BITMODE = 0x00, 0x09, 0x0B
_PURGE_IN = 2
_MPSSE_MODE = 2


class Channel:
    """A write takes effect at once. Its replies come when the wire would have got that far.

    Without `now_ns` there is no such wait, and time is the wire's alone.
    """

    def __init__(self, board: Board, gpio_ns: int, now_ns: Callable[[], int] | None = None) -> None:
        self.board = board
        self.violations: Counter[str] = Counter()
        """All that `read_meter` has seen."""
        self._engine = Engine(board, gpio_ns)
        self._replayer = Replayer(self._engine, board)
        self._now_ns = now_ns
        self._busy_until_ns = 0.0
        self._mpsse = False
        self._latency_ms = 16
        self._replies: deque[tuple[float, bytes]] = deque()
        self._changed = threading.Condition()

    def control(self, request: int, value: int) -> None:
        with self._changed:
            if request == _RESET and value in (0, _PURGE_IN):
                self._replies.clear()
            elif request == _SET_LATENCY:
                self._latency_ms = value
            elif request == _SET_BITMODE:
                self._mpsse = value >> 8 == _MPSSE_MODE
                self._engine.state = EngineState()
                self.board.set_pins(0, 0)

    def write(self, data: bytes) -> None:
        with self._changed:
            if not self._mpsse:
                return
            now_ns, begin = self._now(), self.board.now
            replies = self._replayer.execute(data)
            if self._now_ns:
                wire_ns = (self.board.now - begin) / TICKS_PER_NS
                self._busy_until_ns = max(self._busy_until_ns, now_ns) + wire_ns
            if replies:
                self._replies.append((self._busy_until_ns, replies))
                self._changed.notify_all()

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

    def _now(self) -> int:
        return self._now_ns() if self._now_ns else 0
