"""Writes to a bridge while a thread reads it: unread replies would stop the bridge's engine."""

import contextlib
import threading

from transports.ftdi import Bridge, BridgeError
from transports.mpsse import MARKER


class Link:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge = bridge
        self._arrived = threading.Condition()
        self._replies = bytearray()
        self._error: BridgeError | None = None
        self._closing = False
        self._reader = threading.Thread(target=self._read, name="usb-reader", daemon=True)
        self._reader.start()

    def write(self, data: bytes) -> None:
        self._bridge.write(data)

    def take(self, count: int, timeout_s: float = 0.0) -> bytes | None:
        """The next `count` reply bytes, or None if they have not all come in time."""
        with self._arrived:
            self._arrived.wait_for(lambda: self._error or len(self._replies) >= count, timeout_s)
            if self._error:
                raise self._error
            if len(self._replies) < count:
                return None
            taken = bytes(self._replies[:count])
            del self._replies[:count]
            return taken

    def close(self) -> None:
        self._closing = True
        with contextlib.suppress(BridgeError):
            self._bridge.write(MARKER)  # Its reply ends the reader's wait.
        self._reader.join()
        self._bridge.close()

    def _read(self) -> None:
        while not self._closing and not self._error:
            try:
                data = self._bridge.read()
            except BridgeError as error:
                self._error, data = error, b""
            if data or self._error:
                with self._arrived:
                    self._replies += data
                    self._arrived.notify_all()
