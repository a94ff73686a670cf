"""Signals ask for a stop; the driver grants it at an iteration that all ranks agree on."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def stop_requests(signals: Iterable[signal.Signals], *, impatient: bool) -> Iterator[list[int]]:
    """A list of the signals received. If `impatient`, a second Ctrl-C raises KeyboardInterrupt at once.

    Ranks are never impatient, since a launcher may deliver one Ctrl-C twice.
    """
    received: list[int] = []

    def handle(number: int, _frame: FrameType | None) -> None:
        if impatient and number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    allowed = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handle) for number in signals if allowed}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
