"""What the bus, the threads and the timers cost, against the release and against bare libraries."""

import statistics

from benchmarks import bare
from benchmarks.common import FAMILIES, ROOT, in_new_process, report
from benchmarks.release import in_turn, medians, on_release, on_tree

CLIP = ROOT.parent / "shared/media/bigbuckbunny.mp4"
_TLC5947 = {"chip": "tlc5947", "width": 16, "height": 8}


def hop():
    ours, release = in_turn("hop")
    floor = in_new_process(bare.hops)
    for what, key, most in ("a pass-through node", "us", 0.5), ("the first hop", "first_us", None):
        report(what, ours[key], "us", of=("the release", release[key]), most=most)
        report("  bare pyzmq and msgpack", floor[key], "us")


def _graphs(keys, fps=None):
    """The figures of the working tree, of the release and of bare libraries, taken in turn."""
    job = "graph", keys, 1, fps
    turns = [
        (on_tree(*job), on_release(*job), in_new_process(bare.graph, keys, fps)) for _ in range(3)
    ]
    return map(medians, zip(*turns, strict=True))


def throughput():
    for family in "tlc59401", "tlc5928", "tlc6948":
        ours, release, floor = (run["fps"] for run in _graphs(FAMILIES[family]))
        report(family, ours, "frames/s", of=("the release", release), least=2)
        report("    with no nodes and no USB", floor, "frames/s", of=("the release", release))
        ours, release, floor = _graphs(FAMILIES[family], 60)
        for what, run, key, most in (
            ("source to USB queue, median", ours, "queue_ms", 0.5),
            ("  with no nodes", floor, "queue_ms", None),
            ("99th percentile", ours, "worst_ms", None),
            ("source to USB write, median", ours, "write_ms", None),
        ):
            report(f"  {what}", run[key], "ms", of=("the release", release[key]), most=most)


def cpu():
    ours, release = (run["percent"] for run in in_turn("playing", 'text = "Hi"', 4))
    report("a still on a TLC59401", ours, "% of a core", of=("the release", release), most=0.35)
    turns = [
        (
            on_tree("playing", 'pattern = "white"', 10, _TLC5947)["percent"],
            in_new_process(bare.idle_loop_percent, 6),
        )
        for _ in range(3)
    ]
    ours, idle = map(statistics.median, zip(*turns, strict=True))
    report("a still on a TLC5947", ours, "% of a core", of=("an idle loop", idle), most=2)
    if not CLIP.exists():
        print(f"  The clip is left out: there is no {CLIP}.")
        return
    turns = []
    for _ in range(3):
        run = on_tree("playing", f"path = '{CLIP}'\nloop = true", 5.28)
        turns.append((10 * run["percent"] / run["fps"], in_new_process(bare.decoding_ms, CLIP)))
    ours, alone = map(statistics.median, zip(*turns, strict=True))
    report("the clip", ours, "ms a frame", of=("PyAV in real time", alone), most=1.4)
