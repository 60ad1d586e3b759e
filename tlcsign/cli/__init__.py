"""The command line. Each command imports what it needs itself, so that `--help` is quick."""

import signal
import sys

from pipeline.errors import SignError


def main() -> None:
    # Until a command takes over, SIGTERM unwinds as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        from tlcsign.cli.app import app

        app(prog_name="tlcsign")
    except SignError as error:
        print(f"tlcsign: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        sys.exit(130)
