"""How long the chains are."""

from typing import NamedTuple

from qmgp_cli.config import Config

LONGEST_RUN = 48
"""A run that stops by itself gives up at so many times its usual draws."""


class Schedule(NamedTuple):
    """The length of each chain: iterations discarded, draws kept, and iterations for each draw."""

    warmup: int
    draws: int
    thin: int
    keep_field: int | None = None
    """The whole field is stored at one draw in so many."""

    may_warm_early: bool = False
    """Whether `warmup` is only the most that a chain takes."""

    @property
    def iterations(self) -> int:
        return self.warmup + self.draws * self.thin

    @property
    def most_draws(self) -> int:
        """The limit of a run that starts with `draws` and stops by itself."""
        return LONGEST_RUN * self.draws


USUAL = Schedule(warmup=150, draws=100, thin=1)


def choose_schedule(config: Config) -> Schedule:
    """The config's lengths, and the usual ones where it has none. Unset, `draws` is that of the first round."""
    given = config.sampler.model_dump(include=set(Schedule._fields), exclude_none=True)
    return USUAL._replace(**given, may_warm_early="warmup" not in given)


def stops_by_itself(config: Config) -> bool:
    """Whether each tile goes on until it has converged, rather than to a number of draws that the user set."""
    return config.sampler.draws is None
