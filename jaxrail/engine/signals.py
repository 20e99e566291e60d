"""Ctrl-C and SIGTERM end a search between two blocks, so that nothing is lost."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def deferred_signals() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C or SIGTERM into a flag; a second acts as usual."""
    raised = threading.Event()
    watched = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: handler for number in watched if (handler := signal.getsignal(number)) is not None}

    def defer(number: int, frame: object) -> None:
        raised.set()
        signal.signal(number, previous[signal.Signals(number)])

    for number in previous:
        signal.signal(number, defer)
    try:
        yield raised
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
