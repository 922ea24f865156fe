"""Stopping on a signal or at a deadline: at once where nothing would be lost, and else at the next checkpoint."""

import _thread
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

from qmgp_cli.errors import Stopped
from qmgp_cli.timers import repeating

SIGNALS = tuple(getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGUSR1", "SIGBREAK") if hasattr(signal, name))
"""The signals that ask for a stop. Windows has no SIGUSR1, and only Windows has SIGBREAK."""
DEADLINE = "run.max_seconds"
LEAST_WORK_SECONDS = 3.0
"""However long starting up took, a run gets this far into new work, or `max_seconds` if that is less."""
REPEAT_SECONDS = 0.25
"""An interrupt is lost if it lands in a destructor or a callback of the compiler, so it is raised until it holds."""


class _Interrupt(BaseException):
    """Not an Exception, so that few libraries on the stack can swallow it."""


class Stopper:
    """Decides when a run must stop, and interrupts it if it has nothing to save.

    The deadline counts only once there is progress to keep, so that repeating a run always ends. `poll` returns
    whether another process has asked for a stop. `started` is as `time.time` gives it.
    """

    def __init__(
        self, max_seconds: float | None = None, poll: Callable[[], bool] = lambda: False, started: float | None = None
    ) -> None:
        self.started = started or time.time()
        self.holds_unsaved_work = False
        """While true, a stop waits for the caller to ask for `reason`."""
        self.deadline_waits = False
        """While true, only a signal or a request stops the run."""
        self.advice = "Run the same command again to go on."
        self._max_seconds = max_seconds or math.inf
        self._deadline = time.monotonic() + self._max_seconds - (time.time() - self.started)
        self._poll = poll
        self._cause: str | None = None
        self._has_worked = False
        self._has_saved = False
        self._has_interrupted = False
        self._is_deferring = False
        self._is_watching = False

    @property
    def is_late(self) -> bool:
        return time.monotonic() >= self._deadline and not self.deadline_waits

    @property
    def reason(self) -> str | None:
        """Why the run must stop, if it must."""
        if self._cause:
            return self._cause
        if self.is_late and (self._has_saved or self.holds_unsaved_work):
            return DEADLINE
        return "a request to stop" if self._poll() else None

    def note_new_work(self) -> None:
        """The run has done with starting up and with what earlier runs saved."""
        if not self._has_worked:
            self._deadline = max(self._deadline, time.monotonic() + min(self._max_seconds, LEAST_WORK_SECONDS))
            self._has_worked = True

    def note_saved(self) -> None:
        """A checkpoint has been written, so this is a good moment to stop."""
        self._has_saved = True
        self.holds_unsaved_work = False
        self.check()

    def note_unsaveable_work(self) -> None:
        """What follows starts over if it is stopped, so a run that has saved nothing must see it through."""
        if not self._has_saved:
            self._deadline = math.inf

    def check(self) -> None:
        """Raise `Stopped` if the run must stop."""
        if reason := self.reason:
            raise self.stopped(reason)

    def stopped(self, reason: str) -> Stopped:
        return Stopped(f"Stopped by {reason}, with the work so far saved. {self.advice}")

    @contextmanager
    def uninterrupted(self) -> Iterator[None]:
        """For writes, which go on in zarr's own thread whatever happens in this one. The caller checks afterwards."""
        if self._has_interrupted:  # and a library swallowed it, so what it returned cannot be trusted
            self.check()
        was_deferring = self._is_deferring
        self._is_deferring = True
        try:
            yield
        finally:
            self._is_deferring = was_deferring

    @contextmanager
    def watching(self) -> Iterator["Stopper"]:
        """Take over the signals and watch the deadline. Python lets only the main thread do so."""
        if self._is_watching or threading.current_thread() is not threading.main_thread():
            yield self
            return
        undo = ExitStack()
        try:
            self._is_watching = True
            for number in SIGNALS:
                undo.callback(signal.signal, number, signal.getsignal(number) or signal.SIG_DFL)
                signal.signal(number, self._handle)
            undo.enter_context(repeating(self._interrupt_if_due, REPEAT_SECONDS))
            yield self
        except BaseException as error:
            # Compiled code turns an interrupt into a SystemError, and other libraries into errors of their own.
            if self._has_interrupted and not isinstance(error, Stopped):
                raise self.stopped(self.reason or "a signal") from None
            raise
        finally:
            self._is_deferring = True
            undo.close()
            self._is_deferring = False
            self._is_watching = False

    def _interrupt_if_due(self) -> None:
        """Runs in a thread of its own, and has the main thread run `_handle`."""
        if self._has_worked and self._has_saved and self.is_late:
            self._cause = self._cause or DEADLINE
        if not self._cause:
            return
        if hasattr(signal, "pthread_kill"):  # a real signal also ends a blocking call
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            _thread.interrupt_main(signal.SIGINT)

    def _handle(self, number: int, _: FrameType | None) -> None:
        self._cause = self._cause or signal.Signals(number).name
        # While an exception is on its way out, an interrupt would only cut short the cleaning up.
        if not (self.holds_unsaved_work or self._is_deferring or _is_stopping(sys.exception())):
            self._has_interrupted = True
            raise _Interrupt


def _is_stopping(error: BaseException | None) -> bool:
    return error is not None and (isinstance(error, _Interrupt | Stopped) or _is_stopping(error.__context__))
