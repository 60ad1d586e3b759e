"""Runs a sign's graph offline, into files."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from nodes.offline import OfflineTransport, Recorder, Taps
from nodes.output.writers import open_writer
from nodes.source.offline import OfflineSource
from pipeline.errors import InputError, SignError
from pipeline.graph import NodeSpec
from pipeline.messages import Timing
from pipeline.supervisor import run_offline
from tlcsign.assemble import assemble
from tlcsign.config import Config
from tlcsign.review import approve

_STILL_S = 1.0


async def render(
    config: Config,
    out: Path,
    *,
    frames: int | None = None,
    vcd: Path | None = None,
    usb_dump: Path | None = None,
    on_frame: Callable[[], None] = lambda: None,
) -> None:
    approve(config)
    _protect_inputs(config, [path for path in (out, vcd, usb_dump) if path])
    with contextlib.ExitStack() as files:
        writer = open_writer(out)
        files.callback(writer.discard)

        def record(light: NDArray[np.float32], timing: Timing) -> None:
            writer.add(light, timing.time_s, timing.duration_s or _STILL_S)
            on_frame()

        taps = Taps(*(files.enter_context(_drafted(p)) if p else None for p in (vcd, usb_dump)))
        make_source = partial(OfflineSource, config.file.source, config.size, frames)
        changes = [NodeSpec("source", OfflineSource, make_source)]
        for name, driver in config.drivers.items():
            make = partial(OfflineTransport, name, driver, taps)
            changes.append(NodeSpec(f"{name}.transport", OfflineTransport, make, (f"{name}.scan",)))
            taps = Taps()
        ends = tuple(spec.name for spec in changes[1:])
        make_recorder = partial(Recorder, config.drivers, record)
        changes.append(NodeSpec("(recorder)", Recorder, make_recorder, ends))
        await run_offline(assemble(config, changes, monitor=False))
        writer.close()


def _protect_inputs(config: Config, outputs: list[Path]) -> None:
    taken = {path.resolve() for path in (config.path, *config.file.source.files())}
    for path in outputs:
        if path.resolve() in taken:
            raise InputError(f"{path}: this render already uses that file. Choose another name.")
        taken.add(path.resolve())


@contextlib.contextmanager
def _drafted(path: Path) -> Iterator[TextIO]:
    """An existing file is replaced only by a finished one."""
    draft = path.with_name(f".{path.name}.part")
    try:
        file = draft.open("w", encoding="ascii")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Choose a folder you can write to.") from error
    try:
        with file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise SignError(f"{path}: {error.strerror}. Free some space, or move it.") from error
    finally:
        draft.unlink(missing_ok=True)
