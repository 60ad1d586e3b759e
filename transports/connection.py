"""The thread that feeds a panel, and finds its bridge again when it is lost."""

import contextlib
import threading
from collections.abc import Callable
from typing import Protocol

from pipeline.messages import Program
from transports.feeder import Feeder, Listener, Orders, filled
from transports.ftdi import Bridge, BridgeError
from transports.link import Link
from transports.mpsse import Lowered

_FIRST_RETRY_S = 0.05
_LONGEST_RETRY_S = 2.0


class Watcher(Listener, Protocol):
    def lost(self, reason: str) -> None: ...


class Connection:
    def __init__(
        self, open_bridge: Callable[[], Bridge], parts: Lowered, watcher: Watcher, lead_ns: float
    ) -> None:
        self.orders = Orders(parts.plan.payload_bytes)
        self._open_bridge = open_bridge
        self._parts = parts
        self._watcher = watcher
        self._lead_ns = lead_ns
        self._stopping = threading.Event()
        self._retry_s = _FIRST_RETRY_S

    def run(self) -> None:
        """Blocks until `stop`. However it ends, a panel that can be reached is left dark."""
        while not self._stopping.is_set():
            try:
                with contextlib.closing(Link(self._open_bridge())) as link:
                    self._feed(link)
            except BridgeError as error:
                self._watcher.lost(str(error))
                self._stopping.wait(self._retry_s)
                self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)

    def submit(self, program: Program) -> None:
        self.orders.submit(filled(self._parts, program))

    def stop(self) -> None:
        self._stopping.set()

    def _feed(self, link: Link) -> None:
        feeder = Feeder(link, self._parts, self.orders, self._watcher, self._lead_ns)
        try:
            while not self._stopping.is_set():
                feeder.step()
            feeder.finish()
        except BaseException:
            with contextlib.suppress(BridgeError):
                feeder.abort()
            raise
        finally:
            if feeder.restored:
                self._retry_s = _FIRST_RETRY_S
