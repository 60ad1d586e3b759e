"""Two hosts in network namespaces of our own, joined by a cable that can be pulled."""

import contextlib
import os
import shutil
import subprocess
import uuid

ADDRESSES = "192.0.2.1", "192.0.2.2"  # Kept for documentation (RFC 5737), and never routed.


def _ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


def can_make_hosts():
    if not shutil.which("ip") or not shutil.which("unshare") or os.geteuid():
        return False
    return subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0


class Network:
    def __init__(self):
        self._names = [f"tlcsign-{uuid.uuid4().hex[:8]}" for _ in ADDRESSES]

    def __enter__(self):
        with contextlib.ExitStack() as undo:
            for name in self._names:
                _ip("netns", "add", name)
                undo.callback(_ip, "netns", "delete", name)
            first, second = self._names
            _ip("-n", first, "link", "add", "wire", "type", "veth", "peer", "wire", "netns", second)
            for name, address in zip(self._names, ADDRESSES, strict=True):
                _ip("-n", name, "address", "add", f"{address}/24", "dev", "wire")
                for link in "wire", "lo":
                    _ip("-n", name, "link", "set", link, "up")
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_):
        self._undo.close()

    def on(self, host):
        """What goes before a command to run it on host 0 or 1."""
        return ["ip", "netns", "exec", self._names[host]]

    def cable(self, connected):
        _ip("-n", self._names[1], "link", "set", "wire", "up" if connected else "down")
