"""Child processes with a time limit and bounded output, which never outlive their run."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO

from pcbsde.errors import SolveError

# Only this many bytes from the end of a stream are kept.
KEPT_BYTES = 65_536
# A process that left its group can hold a pipe open. Its output is awaited for so many seconds.
_LAST_OUTPUT = 2


class Tail:
    """Reads a stream as fast as it is written, and keeps its end."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._kept = b""
        self._reader = threading.Thread(target=self._read, args=(stream,), daemon=True)
        self._reader.start()

    def _read(self, stream: IO[bytes]) -> None:
        with stream:
            while chunk := stream.read(KEPT_BYTES):
                self._kept = (self._kept + chunk)[-KEPT_BYTES:]

    def text(self) -> str:
        """Return the end of the stream, after its process has ended."""
        self._reader.join(_LAST_OUTPUT)
        return self._kept.decode(errors="replace")


class Child:
    """A process that is started without a shell, and leads a process group of its own."""

    def __init__(self, command: Sequence[str]) -> None:
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(
            command, bufsize=0, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
        )
        assert self.process.stdin and self.process.stdout and self.process.stderr
        self.stdin, self.stdout = self.process.stdin, self.process.stdout
        self.stderr = Tail(self.process.stderr)
        self.timed_out = False

    def send(self, data: bytes) -> None:
        """Write to its standard input. A process that has ended shows that by its exit status."""
        with suppress(OSError, ValueError):
            self.stdin.write(data)

    def kill(self) -> None:
        """Kill the process and those that it started."""
        with suppress(OSError):
            if sys.platform == "win32":
                self.process.kill()
            else:
                os.killpg(self.process.pid, signal.SIGKILL)

    @contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        """Kill the process if the block takes longer than `seconds`."""

        def expire() -> None:
            self.timed_out = True
            self.kill()

        timer = threading.Timer(seconds, expire)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def how_it_ended(self) -> str:
        """Complete the sentence "It …" for a process that has ended."""
        if (status := self.process.wait()) >= 0:
            return f"exits with status {status}"
        names = {int(each): each.name for each in signal.Signals}
        return f"is killed by {names.get(-status, f'signal {-status}')}"


class Children:
    """The processes of one solver. Any thread may start one, and `close` ends them all."""

    def __init__(self) -> None:
        self._running: set[Child] = set()
        self._lock, self._is_closed = threading.Lock(), False

    def start(self, command: Sequence[str]) -> Child:
        with self._lock:
            if self._is_closed:
                raise SolveError("The run was stopped.")
            child = Child(command)
            self._running.add(child)
        return child

    def end(self, child: Child) -> None:
        child.kill()
        child.process.wait()
        child.stdin.close()
        with self._lock:
            self._running.discard(child)

    def close(self) -> None:
        with self._lock:
            self._is_closed, running = True, list(self._running)
        for child in running:
            self.end(child)
