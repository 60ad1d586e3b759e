"""A small driver for the FT232H and FT2232H in MPSSE mode, on pyusb."""

import array
import contextlib
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import usb.core
import usb.util

from pipeline.errors import SignError
from transports.mpsse import PACKET_BYTES

_VENDOR = 0x0403
_PRODUCTS = {"232h": (0x6014, 1), "2232h": (0x6010, 2)}  # product id, channels
_URL = re.compile(r"ftdi://ftdi:(?:ft)?(?P<product>2?232h)(?::(?P<serial>[^/]+))?/(?P<channel>\d)")

_VENDOR_OUT = 0x40
_RESET, _SET_LATENCY, _SET_BITMODE = 0x00, 0x09, 0x0B
_PURGE_OUT, _PURGE_IN = 1, 2
_MPSSE_MODE = 2
_LATENCY_MS = 16
_STATUS_BYTES = 2
_READ_BYTES = 32 * PACKET_BYTES
_TIMEOUT_MS = 2000
_BAD_OPCODE, _COMPLAINT = b"\xaa", b"\xfa\xaa"


class BridgeError(SignError):
    """The bridge is absent, or has stopped working."""


@dataclass(frozen=True)
class Url:
    product: str = "232h"
    serial: str | None = None
    channel: int = 1

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _URL.fullmatch(text)
        if not match:
            raise ValueError(
                f'{text!r} is not a transport. Use "sim://" or "ftdi://ftdi:232h[:SERIAL]/1".'
            )
        url = cls(match["product"], match["serial"], int(match["channel"]))
        channels = range(1, _PRODUCTS[url.product][1] + 1)
        if url.channel not in channels:
            ends = " or ".join(f"/{channel}" for channel in channels)
            raise ValueError(f"an FT{url.product.upper()} has no such channel. End with {ends}.")
        return url

    def __str__(self) -> str:
        serial = f":{self.serial}" if self.serial else ""
        return f"ftdi://ftdi:{self.product}{serial}/{self.channel}"


class Bridge:
    """One open MPSSE channel. One thread may write while another reads."""

    def __init__(self, device: Any, url: Url) -> None:
        self._device = device
        self._url = url
        self._out = 2 * url.channel
        self._in = 0x80 | 2 * url.channel - 1
        self._buffer = array.array("B", bytes(_READ_BYTES))

    @classmethod
    def open(cls, url: Url, backend: Any = None) -> Self:
        """`backend` stands in for libusb. Nothing else differs on a simulated panel."""
        with _explained(url):
            bridge = cls(_find(url, backend or _libusb()), url)
            try:
                bridge._enter_mpsse()
            except BaseException:
                bridge.close()
                raise
        return bridge

    def write(self, data: bytes) -> None:
        with _explained(self._url):
            written = self._device.write(self._out, data, _TIMEOUT_MS)
        if written != len(data):
            raise BridgeError(f"{self._url} took only {written} of {len(data)} bytes")

    def read(self) -> bytes:
        """The replies that are ready. With none, it returns empty after the latency time."""
        with _explained(self._url):
            size = self._device.read(self._in, self._buffer, _TIMEOUT_MS)
        data = self._buffer[:size].tobytes()
        return b"".join(
            data[start + _STATUS_BYTES : start + PACKET_BYTES]
            for start in range(0, size, PACKET_BYTES)
        )

    def close(self) -> None:
        """The chip stays in MPSSE mode, so that its pins go on holding the panel dark."""
        with contextlib.suppress(usb.core.USBError):
            usb.util.dispose_resources(self._device)

    def _enter_mpsse(self) -> None:
        interface = self._url.channel - 1
        with contextlib.suppress(NotImplementedError):  # Only Linux has a driver to detach.
            if self._device.is_kernel_driver_active(interface):
                self._device.detach_kernel_driver(interface)
        usb.util.claim_interface(self._device, interface)
        for request, value in (
            (_RESET, 0),
            (_SET_LATENCY, _LATENCY_MS),
            (_SET_BITMODE, 0),
            (_SET_BITMODE, _MPSSE_MODE << 8),
            (_RESET, _PURGE_OUT),
            (_RESET, _PURGE_IN),
        ):
            self._device.ctrl_transfer(
                _VENDOR_OUT, request, value, self._url.channel, None, _TIMEOUT_MS
            )
        self.write(_BAD_OPCODE + b"\x87")
        heard, deadline = b"", time.monotonic() + _TIMEOUT_MS / 1000
        while not heard.endswith(_COMPLAINT):
            if time.monotonic() > deadline:
                raise BridgeError(f"{self._url} does not enter MPSSE mode. Unplug and replug it.")
            heard = heard[-1:] + self.read()


def _libusb() -> Any:
    import libusb_package

    backend = libusb_package.get_libusb1_backend()
    if backend is None:
        raise BridgeError("libusb was not found. Install your system's libusb-1.0 package.")
    return backend


def _find(url: Url, backend: Any) -> Any:
    product = _PRODUCTS[url.product][0]
    for device in usb.core.find(True, backend, idVendor=_VENDOR, idProduct=product):
        if url.serial is None or device.serial_number == url.serial:
            return device
        usb.util.dispose_resources(device)
    raise BridgeError(f"no bridge matches {url}. Plug it in, or check the panel's transport key.")


@contextlib.contextmanager
def _explained(url: Url) -> Iterator[None]:
    try:
        yield
    except (usb.core.USBError, ValueError) as error:  # pyusb hides no-access as a ValueError.
        raise BridgeError(f"{url}: {error}. Check the cable and your access rights.") from error
