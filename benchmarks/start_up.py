"""How long the command line takes to answer."""

import os
import pty
import statistics
import subprocess
import sys
import time

from benchmarks.common import ROOT, medians_us, report

_HALF_BLOCK = "▀".encode()


def _python(*words):
    return lambda: subprocess.run(
        [sys.executable, *words], cwd=ROOT, stdout=subprocess.DEVNULL, check=True
    )


def _first_frame_s():
    """Until the demo draws a picture on its terminal."""
    ours, theirs = pty.openpty()
    words = [sys.executable, "-m", "tlcsign", "demo", "--bus", "tcp://127.0.0.1:*"]
    began, seen = time.monotonic(), b""
    with subprocess.Popen(
        [*words, "--duration", "5"], cwd=ROOT, stdout=theirs, stderr=theirs
    ) as demo:
        os.close(theirs)
        try:
            while _HALF_BLOCK not in seen:
                seen += os.read(ours, 65536)
            return time.monotonic() - began
        finally:
            demo.kill()
            os.close(ours)


def run():
    jobs = _python("-m", "tlcsign", "--help"), _python("-c", "import typer")
    ours, bare = medians_us(*jobs, rounds=9)
    report("tlcsign --help", ours / 1e3, "ms", of=("import typer", bare / 1e3), most=4)
    first_s = statistics.median(_first_frame_s() for _ in range(3))
    report("the demo's first frame", first_s, "s", most=1.5)
