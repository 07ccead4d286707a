"""Faults that are not the input's, as one line each: Ctrl-C, a full disk and a lack of memory."""

import _thread
import errno
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from margincast.errors import InputError

INTERRUPTED = 130
_OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Libraries can turn Ctrl-C into another error as they load, or lose it in a finaliser."""
    usual = signal.getsignal(signal.SIGINT)
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or usual is not signal.default_int_handler:
        yield
        return
    pressed = False
    report = sys.unraisablehook

    def interrupt(*_: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def raise_again(lost: Any) -> None:
        if isinstance(lost.exc_value, KeyboardInterrupt):
            threading.Timer(0.01, _thread.interrupt_main).start()
        else:
            report(lost)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = raise_again
    try:
        yield
    except BaseException:
        if not pressed:
            raise
        print("interrupted", file=sys.stderr)
        # A second press now ends the process at once, while threads finish their work.
        usual = signal.SIG_DFL
        sys.exit(INTERRUPTED)
    finally:
        signal.signal(signal.SIGINT, usual)
        sys.unraisablehook = report


@contextmanager
def plain_shortages() -> Iterator[None]:
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except MemoryError:
        raise InputError("there is not enough memory for this job: split it") from None
    except OSError as error:
        if error.errno not in _OUT_OF_SPACE:
            raise
        with suppress(OSError):  # or Python tries the same output again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise InputError(f"cannot write the output: {error.strerror}") from None
