"""What a running command says on stderr, and how it is asked to stop."""

import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

LOG_INTERVAL = 10.0  # seconds between redraws of a progress bar that goes to a file or a pipe
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")


def say(message: str) -> None:
    """One line on stderr, above any progress bar."""
    line = f"dimtrack: {' '.join(message.splitlines())}"
    with suppress(OSError):  # A closed terminal must not keep the outputs from being finished.
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(line, file=sys.stderr)
        else:
            print(line, file=sys.stderr, flush=True)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


_HANDLER = _Lines(logging.WARNING)


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Print the package's logged warnings with `say`, unless something prints them already."""
    logger = logging.getLogger("dimtrack")
    if logger.handlers:
        yield
        return
    logger.addHandler(_HANDLER)
    try:
        yield
    finally:
        logger.removeHandler(_HANDLER)


@contextmanager
def stop_on_signals(stop: threading.Event) -> Iterator[list[int]]:
    """Let Ctrl-C, SIGTERM and SIGHUP set `stop`, and list those that came.

    Work then ends between two frames, with every output whole. A second Ctrl-C does not wait.
    """
    received: list[int] = []

    def handle(number: int, _: object) -> None:
        if number == signal.SIGINT and received:
            raise KeyboardInterrupt
        received.append(number)
        stop.set()

    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)):
            # nohup ignores SIGHUP on purpose.
            if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
                before[number] = signal.signal(number, handle)
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class Progress:
    """A bar that counts frames on stderr."""

    def __init__(self, total: int | None, hidden: bool = False) -> None:
        from tqdm import tqdm

        interval = 0.1 if sys.stderr.isatty() else LOG_INTERVAL
        self._bar = tqdm(
            total=total, unit=" frames", disable=hidden, mininterval=interval, dynamic_ncols=True
        )

    def advance(self) -> None:
        self._bar.update()

    def close(self) -> None:
        self._bar.close()
