"""Writes a run of frames to a file, in the format that its suffix names."""

import errno
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Protocol

from nodes.output.gif import GifEncoder
from nodes.output.mp4 import Mp4Encoder
from nodes.output.npz import NpzEncoder
from nodes.output.png import PngEncoder
from nodes.output.srgb import Light
from pipeline.errors import InputError, SignError


class Encoder(Protocol):
    """One file format. It streams, so its memory does not grow with the number of frames."""

    def add(self, light: Light, time_s: float, duration_s: float) -> None: ...

    def finish(self) -> None:
        """Write what is still missing. Called only after at least one frame."""

    def release(self) -> None:
        """Close whatever is open, finished or not."""


ENCODERS: dict[str, Callable[[Path], Encoder]] = {
    ".png": PngEncoder,
    ".gif": GifEncoder,
    ".mp4": Mp4Encoder,
    ".npz": NpzEncoder,
}


class Writer:
    """A file in the making: the target is untouched until `close` succeeds."""

    def __init__(self, path: Path, target: Path, draft: Path, encoder: Encoder) -> None:
        self._path = path
        self._target = target
        self._draft = draft
        self._encoder = encoder
        self._shape: tuple[int, ...] | None = None
        self._ended = False

    def add(self, light: Light, time_s: float, duration_s: float) -> None:
        """Append a frame. It shows until the next one's time, or for `duration_s` if last."""
        if self._ended:
            raise ValueError(f"{self._path} is already closed or discarded")
        if self._shape not in (None, light.shape):
            raise ValueError(f"a frame of shape {light.shape} follows ones of {self._shape}")
        self._shape = light.shape
        with self._discard_on_failure():
            self._encoder.add(light, time_s, duration_s)

    def close(self) -> None:
        """Finish the file and put it in the target's place."""
        if self._ended:
            return
        with self._discard_on_failure():
            if self._shape is None:
                raise SignError("there is no frame to write. Use a source that has one.")
            self._encoder.finish()
            self._encoder.release()
            with suppress(OSError):  # there may be no older file, or no modes on this disk
                shutil.copymode(self._target, self._draft)
            self._draft.replace(self._target)
        self._ended = True

    def discard(self) -> None:
        """Drop what was written. Does nothing after `close`, so it suits a `finally`."""
        if self._ended:
            return
        self._ended = True
        # Closing flushes, and fails again on a full disk: that must not hide the first error.
        with suppress(OSError, SignError):
            self._encoder.release()
        with suppress(OSError):
            self._draft.unlink()

    @contextmanager
    def _discard_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.discard()
            if isinstance(error, OSError):
                raise SignError(
                    f"{self._path}: cannot write: {error.strerror or error}. "
                    "Check the folder and its free space, or choose another path."
                ) from error
            if isinstance(error, SignError):
                raise type(error)(f"{self._path}: {error}") from error
            raise


def open_writer(path: Path) -> Writer:
    """Start a file, refusing a bad path now and not after a long render."""
    make_encoder = ENCODERS.get(path.suffix.lower())
    if make_encoder is None:
        raise InputError(f"{path}: unknown output format. Use one of {', '.join(ENCODERS)}.")
    target = Path(os.path.realpath(path))  # a link is written through, not replaced
    draft = target.with_name(f".tlcsign-{secrets.token_hex(6)}.part")
    try:
        _check_target(path, target)
        draft.touch(exist_ok=False)  # tempfile would make it readable by its owner alone
        try:
            return Writer(path, target, draft, make_encoder(draft))
        except BaseException:
            draft.unlink()
            raise
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}. Choose another path.") from error


def _check_target(path: Path, target: Path) -> None:
    if not target.parent.is_dir():
        raise InputError(f"{path}: there is no folder {target.parent}. Create it first.")
    try:
        target.stat()
    except FileNotFoundError:
        return
    if not target.is_file():
        raise InputError(f"{path}: is a folder or a device. Give the name of a file.")
    if not os.access(target, os.W_OK):  # a rename would pass over the file's write protection
        raise PermissionError(errno.EACCES, "the file is read-only")
