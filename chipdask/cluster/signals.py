"""Make SIGTERM unwind the program as Ctrl-C does, so that every cleanup runs."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Terminated(SystemExit):
    """SIGTERM arrived. Uncaught, it ends the program quietly with the status a shell would give."""


@contextmanager
def cancel_on_signals() -> Iterator[None]:
    """Inside, SIGTERM raises `Terminated`, unless the program has a handler of its own."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    usual_hook = sys.unraisablehook

    def resend_if_swallowed(unraisable: Any) -> None:
        # Python drops an exception raised in a finaliser or a C callback, and Numba's compiler
        # runs many of both. The delay lets the main thread leave that code first.
        number = _SIGNALS.get(unraisable.exc_type)
        if number is None:
            usual_hook(unraisable)
        else:
            timer = threading.Timer(0.05, os.kill, [os.getpid(), number])
            timer.daemon = True
            timer.start()

    signal.signal(signal.SIGTERM, _terminate)
    sys.unraisablehook = resend_if_swallowed
    try:
        yield
    finally:
        sys.unraisablehook = usual_hook
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


_SIGNALS = {Terminated: signal.SIGTERM, KeyboardInterrupt: signal.SIGINT}


def _terminate(number: int, _: object) -> None:
    raise Terminated(128 + number)
