"""What a running sign shows its operator: a live preview on a terminal, else log lines."""

import contextlib
import logging
import sys
from collections import deque
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nodes.output.terminal import TerminalView
from nodes.viewer import Viewer
from pipeline.graph import NodeSpec
from tlcsign.cli.common import printable, until_signal
from tlcsign.config import Config
from tlcsign.runner import run_sign

_SHOWN_LINES = 4
_KEPT_LINES = 50


class Console(logging.Handler):
    """Log lines go under the preview while it shows, and are printed again when it closes."""

    def __init__(self) -> None:
        super().__init__()
        self.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
        self._view: TerminalView | None = None
        self._lines: deque[str] = deque(maxlen=_SHOWN_LINES)
        self._unprinted: deque[str] = deque(maxlen=_KEPT_LINES)
        self._screen = contextlib.ExitStack()

    def emit(self, record: logging.LogRecord) -> None:
        lines = [printable(line) for line in self.format(record).split("\n")]
        self._lines.extend(lines)
        if self._view:
            self._unprinted.extend(lines)
        else:
            with contextlib.suppress(OSError):  # A closed pipe must not stop the sign.
                print(*lines, sep="\n", file=sys.stderr, flush=True)

    def draw(self, light: NDArray[np.float32], summary: str, url: str | None) -> None:
        self._view = self._view or self._screen.enter_context(TerminalView(sys.stdout))
        footer = [f"Dashboard: {url}"] if url else []
        self._view.draw(light, [f"{summary}. Ctrl-C stops.", *self._lines, *footer])

    def close(self) -> None:
        with contextlib.suppress(OSError):  # The terminal may be gone.
            self._screen.close()
            while self._unprinted:
                print(self._unprinted.popleft(), file=sys.stderr)
        self._view = None
        super().close()


def run_at_console(
    config: Config,
    duration_s: float | None,
    address: str | None,
    host: str | None = None,
    key: Path | None = None,
) -> None:
    with contextlib.closing(Console()) as console:
        logging.basicConfig(level=logging.INFO, handlers=[console], force=True)
        draw = console.draw if sys.stdout.isatty() else None
        viewer = NodeSpec("(console)", Viewer, partial(Viewer, config.panels, draw))
        until_signal(
            run_sign(
                config, duration_s=duration_s, address=address, host=host, key=key, extra=[viewer]
            )
        )
