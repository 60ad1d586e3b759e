"""How long the bridge waits between writes while another thread keeps Python busy."""

import asyncio
import threading
import time

import numpy as np

from benchmarks.common import in_new_process, report, sign
from benchmarks.discard import Paced
from benchmarks.live import on_bridges, replies_of, sampled

_PANEL = {"chip": "tlc6948", "width": 64, "height": 32, "scan": 32}


class Blocking(Paced):
    """As on a real bridge, a write returns only when nearly all of it has been played."""

    def __init__(self, name, driver, replies):
        super().__init__(name, driver, replies)
        self.gaps_s = []

    def wire_s(self, size):
        self.gaps_s.append(max(time.monotonic() - self._usb.free_s, 0))
        return super().wire_s(size)

    def after_write(self):
        time.sleep(max(self._usb.free_s - time.monotonic(), 0))


def _spin():
    while True:
        pass


def gaps_ms(replies, busy):
    if busy:
        threading.Timer(1, lambda: threading.Thread(target=_spin, daemon=True).start()).start()
    config = sign(on_bridges(_PANEL, 1), '[source]\npattern = "demo"')
    work = sampled(config, lambda *panel: Blocking(*panel, replies), [], 4)
    (node,), _ = asyncio.run(work)
    return 1e3 * np.percentile(node.gaps_s[len(node.gaps_s) // 3 :], [50, 99])


def run():
    replies = replies_of(_PANEL)
    for what, busy in ("the demo pattern", False), ("beside a thread that never rests", True):
        median, p99 = in_new_process(gaps_ms, replies, busy)
        report(what, median, f"ms median, {p99:.2f} ms 99th percentile")
