"""Ctrl-C and SIGTERM end a search between two blocks, so that nothing is lost. They still reach the calling program."""

import dataclasses
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_REPEAT_SECONDS = 3  # within which a second Ctrl-C is meant for the program, and not for the next search


@dataclasses.dataclass
class _Received:
    terminated: bool = False
    interrupted_at: float = -math.inf


received = _Received()


def exit_if_terminated() -> None:
    """Exits if SIGTERM has come.

    After SIGTERM a program may save its result, but a loop over searches must not go on.
    """
    if received.terminated:
        raise SystemExit(128 + signal.SIGTERM)


@contextmanager
def deferred_signals() -> Iterator[threading.Event]:
    """Turns the first Ctrl-C or SIGTERM into a flag; a second acts as usual.

    A handler that the program has set itself is called when the search is over.
    """
    raised = threading.Event()
    deferred: list[int] = []
    watched = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {int(number): handler for number in watched if (handler := signal.getsignal(number)) is not None}

    def defer(number: int, frame: FrameType | None) -> None:
        signal.signal(number, previous[number])
        if number == signal.SIGTERM:
            received.terminated = True
        else:
            before = received.interrupted_at
            received.interrupted_at = time.monotonic()
            if received.interrupted_at - before < _REPEAT_SECONDS:
                raise KeyboardInterrupt
        deferred.append(number)
        raised.set()

    for number in previous:
        signal.signal(number, defer)
    try:
        yield raised
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    for number in deferred:
        if callable(handler := previous[number]) and handler is not signal.default_int_handler:
            handler(number, None)
