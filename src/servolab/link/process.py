"""What either end of a link asks of its process: priority, no pauses, and signals that it can finish on."""

import ctypes
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import NoReturn

# Below the 50 of the kernel's interrupt threads, which carry the link's bytes.
SUPERVISOR_PRIORITY = 20
LOOP_PRIORITY = 19
WRITER_PRIORITY = 10
DEVICE_PRIORITY = 2
WATCHER_PRIORITY = 1

_SWITCH_INTERVAL = 1e-4  # seconds for which another thread may keep the interpreter from the loop
# Ctrl-Z too: a suspended process could neither control the motor nor stop it.
_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")


@contextmanager
def realtime_priority(priority: int) -> Iterator[bool]:
    """Schedule this thread first-in, first-out. Gives False where the system does not permit it."""
    with ExitStack() as undo:
        granted = False
        if sys.platform == "linux":
            try:
                before = os.sched_getscheduler(0), os.sched_getparam(0)
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
            except OSError:
                pass
            else:
                undo.callback(os.sched_setscheduler, 0, *before)
                granted = True
        yield granted


def like_hardware() -> AbstractContextManager[bool]:
    """For a device or a proxy: a real one is not held up by the computer's other work."""
    gc.freeze()
    return realtime_priority(DEVICE_PRIORITY)


@contextmanager
def without_pauses() -> Iterator[None]:
    """Hold off the garbage collector, make other threads give way quickly, and keep time-outs short."""
    with ExitStack() as undo:
        gc.collect(1)
        if gc.isenabled():
            gc.disable()
            undo.callback(gc.enable)
        undo.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL)
        if sys.platform == "win32":  # where a wait otherwise ends only on a timer of 15.6 ms
            timer = ctypes.WinDLL("winmm")
            timer.timeBeginPeriod(1)
            undo.callback(timer.timeEndPeriod, 1)
        yield


@contextmanager
def signals_to(receiver: Callable[[signal.Signals], None], *others: str) -> Iterator[None]:
    """Hand over the signals that would end the process, so that none can cut the shutdown short."""
    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            for name in (*_ENDING_SIGNALS, *others):
                number = getattr(signal, name, None)
                if number is None or (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
                    continue  # not on this system, or under nohup
                before = signal.signal(number, lambda caught, _: receiver(signal.Signals(caught)))
                undo.callback(signal.signal, number, signal.SIG_DFL if before is None else before)
        yield


def raise_interrupt(_: signal.Signals) -> NoReturn:
    """A receiver that treats each signal as Ctrl-C, so that the code which stops the motor runs."""
    raise KeyboardInterrupt
