"""A chain's draws of the parameters and the probes, in segments, so that only the last is ever in memory."""

import numpy as np

from qmgp_cli.models.checkpointer import Journal, Saved, part_of
from qmgp_cli.numerics import State

SEGMENT = 250
PREFIX = "trace:"


class Traces:
    """One chain's draws. The segment being filled is part of its checkpoint, under names that begin with PREFIX."""

    def __init__(self, saved: Saved, chain: int) -> None:
        self._saved = saved
        self.name = f"chain-{chain}"

    def append(self, state: State, count: int, values: State, journal: Journal) -> None:
        """Add the draw that makes `count` of them."""
        row = (count - 1) % SEGMENT
        for name, value in values.items():
            if PREFIX + name not in state:
                state[PREFIX + name] = np.zeros((SEGMENT, *np.shape(value)))
            state[PREFIX + name][row] = value
        if row == SEGMENT - 1:
            journal.save(self.segments(count)[-1], part_of(state, PREFIX))

    def read(self) -> State:
        """`parameter:NAME`, `statistic:NAME` and `probes`, as [draw, ...], up to the last checkpoint."""
        state = self._saved.peek(self.name, PREFIX, "count")
        count = int(state.get("count", 0))
        last = {name: values[: count % SEGMENT] for name, values in part_of(state, PREFIX).items()}
        parts = [*map(self._saved.load, self.segments(count)), last]
        return {name: np.concatenate([part[name] for part in parts]) for name in last}

    def count(self) -> int:
        """The draws up to the last checkpoint."""
        return int(self._saved.peek(self.name, "count").get("count", 0))

    def segments(self, count: int) -> list[str]:
        """The names under which the full segments of the first `count` draws are saved."""
        return [f"{self.name}-draws-{index}" for index in range(count // SEGMENT)]

    def fields(self, count: int, every: int | None) -> dict[int, str]:
        """The names under which the whole field is saved at one in `every` of those draws, by draw from 0."""
        return {draw: f"{self.name}-field-{draw}" for draw in range(every - 1, count, every)} if every else {}


def traces_of(saved: Saved, chains: int) -> list[Traces]:
    """Those of each of a tile's chains."""
    return [Traces(saved, chain) for chain in range(chains)]
