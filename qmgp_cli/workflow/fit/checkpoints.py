"""A model's work in a run store: checkpointed for a fit, held for an update, and replayed for a reader."""

import time
from collections.abc import Callable, Iterable

from qmgp_cli.models.checkpointer import Checkpointer
from qmgp_cli.numerics import State
from qmgp_cli.store import Record, Records, WritableRecords
from qmgp_cli.workflow.runtime.progress import progress
from qmgp_cli.workflow.runtime.stopping import Stopper

UNDER_WAY = "under-way"
"""The record of an unfinished `iterate`. Saving any other drops it: it has been used by then, or has gone stale."""


class StoreCheckpointer(Checkpointer):
    """Keeps a fit's work as records. All can be computed again, to the last bit, so damage costs only time."""

    def __init__(self, records: WritableRecords, stopper: Stopper, seconds: float) -> None:
        self.records = records
        self._stopper = stopper
        self._seconds = seconds

    def once(self, name: str, compute: Callable[[], State]) -> State:
        state = self.records.recover(name, Record.read_all)
        if state is None:
            self._stopper.check()
            self._stopper.note_new_work()
            state = compute()
            self.save(name, state, replace=False)
        return state

    def iterate(self, name: str, start: Callable[[], State], advance: Callable[[State], bool]) -> State:
        def restore(record: Record) -> State:
            return record.read_all() if record.notes["name"] == name else {}

        state = self.records.recover(UNDER_WAY, restore) or start()
        self.advance(name, state, advance, record=UNDER_WAY)
        self._stopper.holds_unsaved_work = False
        return state

    def advance(
        self,
        name: str,
        state: State,
        advance: Callable[[State], bool],
        total: int | None = None,
        done: int = 0,
        record: str | None = None,
    ) -> None:
        """Advance to the end, saving now and then and before a stop."""
        self._stopper.note_new_work()
        due = time.monotonic() + self._seconds
        with progress(name, total, done) as step:
            while not advance(state):
                self._stopper.holds_unsaved_work = True
                step()
                if self._stopper.reason or time.monotonic() >= due:
                    self.save(record or name, state, {"name": name} if record else None)
                    due = time.monotonic() + self._seconds

    def save(self, name: str, state: State, notes: dict | None = None, replace: bool = True) -> None:
        """Write a record, and then stop if a stop has been asked for."""
        with self._stopper.uninterrupted():
            if name != UNDER_WAY:
                self.records.remove(UNDER_WAY)
            self.records.save(name, state, notes, replace)
        self._stopper.note_saved()


class StoreJournal:
    """The `Journal` of a tile, among the same records as its checkpointer's."""

    def __init__(self, checkpointer: StoreCheckpointer) -> None:
        self._checkpointer = checkpointer
        self._records = checkpointer.records

    def save(self, name: str, state: State) -> None:
        self._records.save(name, state)

    def resume(self, name: str, rests_on: Callable[[State], Iterable[str]]) -> State | None:
        def restore(record: Record) -> State:
            state = record.read_all()
            for other in rests_on(state):
                self._records.require(other).verify()
            return state

        return self._records.recover(name, restore)

    def run(self, name: str, state: State, advance: Callable[[State], bool], total: int, done: int) -> None:
        self._checkpointer.advance(name, state, advance, total, done)
        self._checkpointer.save(name, state)


class Holding(Checkpointer):
    """For an update: takes over an earlier run's estimates. Other work is about a few dates only, and is not kept."""

    def __init__(self, checkpointer: StoreCheckpointer, earlier: Records) -> None:
        self._checkpointer = checkpointer
        self._earlier = earlier

    def estimate(self, name: str, compute: Callable[[], State]) -> State:
        return self._checkpointer.once(name, lambda: self._earlier.sound(name, Record.read_all) or compute())


class Replay(Checkpointer):
    """Gives a finished fit's work back to its model, and writes nothing. What an update did not keep is done anew."""

    def __init__(self, records: Records) -> None:
        self._records = records

    def once(self, name: str, compute: Callable[[], State]) -> State:
        record = self._records.open(name)
        return record.read_all() if record else compute()
