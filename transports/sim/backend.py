"""A pyusb backend whose only device is a virtual FT232H."""

import array
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import usb.backend

from transports.sim.channel import Channel

_STRINGS = {1: "FTDI", 2: "Single RS232-HS", 3: "SIM00001"}
_GET_DESCRIPTOR = 6
_HIGH_SPEED = 3


class VirtualUsb(usb.backend.IBackend):  # type: ignore[misc]
    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def enumerate_devices(self) -> Iterable[Channel]:
        return [self._channel]

    def get_device_descriptor(self, dev: Channel) -> SimpleNamespace:
        return SimpleNamespace(
            bLength=18, bDescriptorType=1, bcdUSB=0x0200, bDeviceClass=0, bDeviceSubClass=0,
            bDeviceProtocol=0, bMaxPacketSize0=64, idVendor=0x0403, idProduct=0x6014,
            bcdDevice=0x0900, iManufacturer=1, iProduct=2, iSerialNumber=3, bNumConfigurations=1,
            address=1, bus=1, port_number=1, port_numbers=(1,), speed=_HIGH_SPEED,
        )  # fmt: skip

    def get_configuration_descriptor(self, dev: Channel, config: int) -> SimpleNamespace:
        return SimpleNamespace(
            bLength=9, bDescriptorType=2, wTotalLength=32, bNumInterfaces=1, bConfigurationValue=1,
            iConfiguration=0, bmAttributes=0x80, bMaxPower=45, extra_descriptors=[],
        )  # fmt: skip

    def get_interface_descriptor(
        self, dev: Channel, intf: int, alt: int, config: int
    ) -> SimpleNamespace:
        if intf or alt:
            raise IndexError("no such interface")
        return SimpleNamespace(
            bLength=9, bDescriptorType=4, bInterfaceNumber=0, bAlternateSetting=0, bNumEndpoints=2,
            bInterfaceClass=255, bInterfaceSubClass=255, bInterfaceProtocol=255, iInterface=2,
            extra_descriptors=[],
        )  # fmt: skip

    def get_endpoint_descriptor(
        self, dev: Channel, ep: int, intf: int, alt: int, config: int
    ) -> SimpleNamespace:
        return SimpleNamespace(
            bLength=7, bDescriptorType=5, bEndpointAddress=(0x81, 0x02)[ep], bmAttributes=2,
            wMaxPacketSize=512, bInterval=0, bRefresh=0, bSynchAddress=0, extra_descriptors=[],
        )  # fmt: skip

    def open_device(self, dev: Channel) -> Channel:
        return dev

    def close_device(self, dev_handle: Channel) -> None:
        pass

    def get_configuration(self, dev_handle: Channel) -> int:
        return 1

    def claim_interface(self, dev_handle: Channel, intf: int) -> None:
        pass

    def release_interface(self, dev_handle: Channel, intf: int) -> None:
        pass

    def is_kernel_driver_active(self, dev_handle: Channel, intf: int) -> bool:
        return False

    def bulk_write(self, dev_handle: Channel, ep: int, intf: int, data: Any, timeout: int) -> int:
        dev_handle.write(bytes(data))
        return len(data)

    def bulk_read(self, dev_handle: Channel, ep: int, intf: int, buff: Any, timeout: int) -> int:
        return _give(buff, dev_handle.read(len(buff)))

    def ctrl_transfer(
        self,
        dev_handle: Channel,
        kind: int,
        request: int,
        value: int,
        index: int,
        data: Any,
        _: int,
    ) -> int:
        if kind == 0x80 and request == _GET_DESCRIPTOR:
            number = value & 0xFF
            body = _STRINGS[number].encode("utf-16-le") if number else b"\x09\x04"
            return _give(data, bytes([len(body) + 2, 3]) + body)
        dev_handle.control(request, value)
        return len(data)


def _give(buffer: Any, data: bytes) -> int:
    buffer[: len(data)] = array.array("B", data)
    return len(data)
