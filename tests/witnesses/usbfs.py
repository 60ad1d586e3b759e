"""An FT232H's device node, for the system's Python under umockdev-wrapper.

Prints the test bed's folder. Then it prints each transfer as a line of JSON, and reads the
answer from its input. Layouts are those of linux/usbdevice_fs.h.
"""

import ctypes
import errno
import json
import struct
import sys
import threading
from collections import defaultdict, deque

import gi

gi.require_version("UMockdev", "1.0")
from gi.repository import UMockdev  # noqa: E402

NODE = "/dev/bus/usb/001/002"
DESCRIPTORS = (
    "120100020000004003041460000901020301"  # device
    "09022000010100802d"  # configuration
    "0904000002ffffff02"  # interface
    "07058102000200"  # bulk IN
    "07050202000200"  # bulk OUT
)
DEVICE = f"""P: /devices/usb1/1-1
N: {NODE.removeprefix("/dev/")}={DESCRIPTORS.upper()}
E: SUBSYSTEM=usb
E: DEVTYPE=usb_device
E: DEVNAME={NODE}
E: BUSNUM=001
E: DEVNUM=002
A: busnum=1\\n
A: devnum=2\\n
A: speed=480\\n
A: bConfigurationValue=1\\n
H: descriptors={DESCRIPTORS.upper()}
"""
GET_DRIVER, SUBMIT, DISCARD, REAP, REAP_NOW, CAPABILITIES = 8, 10, 11, 12, 13, 26
ANY_TRANSFER_SIZE = 0x0F
URB = struct.Struct("BBiIPiiiiiIP")
POINTER = ctypes.sizeof(ctypes.c_void_p)
STATUS_AT, BUFFER_AT, ACTUAL_AT = 4, struct.calcsize("BBiI0P"), struct.calcsize("BBiIPi")
SETUP_BYTES = 8


class Usbfs(UMockdev.IoctlBase):
    def __init__(self):
        super().__init__()
        self.finished, self.reading = defaultdict(deque), defaultdict(deque)

    def do_handle_ioctl(self, client):
        number, argument, error = client.get_request() & 0xFF, client.get_arg(), 0
        if number == CAPABILITIES:
            argument.resolve(0, 4).update(0, struct.pack("I", ANY_TRANSFER_SIZE))
        elif number == GET_DRIVER:
            error = errno.ENODATA
        elif number == DISCARD:
            error = errno.EINVAL  # It is about to finish, as every transfer here does.
        elif number == SUBMIT:
            urb = argument.resolve(0, URB.size)
            _, endpoint, _, _, _, length, *_ = URB.unpack(bytes(urb.retrieve()))
            transfer = (urb, endpoint, urb.resolve(BUFFER_AT, length))
            if endpoint == 0x81:
                self.reading[client].append(transfer)
            else:
                self.finished[client].append(carry_out(*transfer))
        elif number in (REAP, REAP_NOW):
            if not self.finished[client] and self.reading[client]:
                self.finished[client].append(carry_out(*self.reading[client].popleft()))
            if self.finished[client]:
                argument.resolve(0, POINTER).set_ptr(0, self.finished[client].popleft())
            else:
                error = errno.EAGAIN
        client.complete(-bool(error), error)
        return True


def carry_out(urb, endpoint, buffer):
    data = bytes(buffer.retrieve())
    print(json.dumps([endpoint, data.hex()]), flush=True)
    count, reply = json.loads(sys.stdin.readline())
    if reply:
        buffer.update(0 if endpoint else SETUP_BYTES, bytes.fromhex(reply))
    urb.update(STATUS_AT, struct.pack("i", 0))
    urb.update(ACTUAL_AT, struct.pack("i", count))
    return urb


testbed, handler = UMockdev.Testbed.new(), Usbfs()
testbed.add_from_string(DEVICE)
testbed.attach_ioctl(NODE, handler)
print(testbed.get_root_dir(), flush=True)
threading.Event().wait()
