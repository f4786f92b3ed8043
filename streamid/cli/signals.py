"""SIGINT and SIGTERM as a clean exit."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """An event that the first signal sets. A second one ends the process at once."""
    stop = threading.Event()

    def request_stop() -> None:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        # A handler may interrupt stop.wait() while that holds the event's lock, so another thread sets it.
        threading.Thread(target=stop.set).start()

    with _on_signals(request_stop):
        yield stop


def exit_on_signals() -> AbstractContextManager[None]:
    """Exit at once on a signal, for work that cannot be interrupted and leaves nothing to save, such as compiling."""
    return _on_signals(lambda: os._exit(0))


@contextmanager
def _on_signals(action: Callable[[], None]) -> Iterator[None]:
    earlier = {number: signal.signal(number, lambda *_: action()) for number in _SIGNALS}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
