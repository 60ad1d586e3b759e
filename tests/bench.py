"""The example panels, and a feeding thread on a virtual bridge."""

import contextlib
import queue
import threading

import numpy as np

from nodes.chips.registry import DRIVERS
from pipeline.messages import Program
from tests.rig import ROOT
from tlcsign.config import load
from transports.connection import Connection

PATIENCE_S = 60

_PATHS = sorted(path for chip in DRIVERS for path in ROOT.glob(f"configs/{chip}*.toml"))
EXAMPLES = {path.stem: next(iter(load(path).drivers.values())) for path in _PATHS}


def speckles(driver, seed=0):
    """A picture in which each LED is off or full on, and the program that shows it."""
    picture = np.random.default_rng(seed).random(driver.wiring.shape) < 0.5
    picture.flat[seed % picture.size] = True
    levels = driver.wiring.to_outputs((picture * driver.top_level).astype(np.uint16))
    return picture, Program(payload=driver.schedule(driver.encode(levels)))


class Deaf:
    def connected(self): ...
    def lost(self, reason): ...
    def exposed(self, program): ...
    def captured(self, check, bits, program): ...


class Events(Deaf):
    def __init__(self, sim):
        self._sim, self._queue = sim, queue.Queue()

    def connected(self):
        self._queue.put(("connected", None))

    def lost(self, reason):
        self._queue.put(("lost", reason))

    def exposed(self, program):
        self._queue.put(("light", self._sim.expose()))

    def next(self, wanted):
        while True:
            kind, value = self._queue.get(timeout=PATIENCE_S)
            if kind == wanted:
                return value

    def whole_light(self):
        """The first exposure to begin after the last event taken."""
        self.next("light")
        return self.next("light")


@contextlib.contextmanager
def feeding(driver, sim, events):
    connection = Connection(sim.open_bridge, driver.lowered, events, 20e6)
    thread = threading.Thread(target=connection.run)
    thread.start()
    try:
        yield connection
    finally:
        connection.stop()
        thread.join()
