"""The entry point of the `pcbsde` command. It imports nothing heavy until signals are handled."""

import os
import signal
from contextlib import suppress


def _stop(number: int, _: object) -> None:
    """Exit at once. No file is open yet, and an exception would surface inside an import."""
    with suppress(OSError):
        os.write(2, b"interrupted\n")
    os._exit(128 + number)


def main() -> None:
    """Run the command."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    # A shell starts a background job with Ctrl-C ignored, and that must stay so.
    if on_interrupt is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, _stop)
    signal.signal(signal.SIGTERM, _stop)
    from pcbsde_verify import cli
    from pcbsde_verify.cli.terminal import Terminated

    try:
        signal.signal(signal.SIGINT, on_interrupt)
        cli.main()
    except KeyboardInterrupt as stop:
        _stop(signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT, None)


if __name__ == "__main__":
    main()
