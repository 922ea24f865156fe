"""The loops that take several joint draws from one day to the next. Arrays of draws are [pixel, draw].

Making a normal number costs more than all that is then done with it. So a cell draws one random place in a shuffled
table of normal quantiles, and its draws are the entries from there on. Within a draw the cells are independent, and
two draws are correlated only as the table is with itself: by about 1 / √TABLE_SIZE, which is 0.004.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from qmgp_cli.numerics.compiler.jit import kernel

TABLE_SIZE = 1 << 16


@cache
def normal_table() -> NDArray[np.float32]:
    """It runs round twice, so that a cell's draws lie in a row wherever they start."""
    quantiles = ndtri((np.arange(TABLE_SIZE) + 0.5) / TABLE_SIZE).astype(np.float32)
    return np.tile(np.random.default_rng(0).permutation(quantiles), 2)


@kernel
def advance(state: NDArray, correlation: NDArray, table: NDArray, places: NDArray, weights: NDArray) -> None:
    """state ← ρ state + √(1 − ρ²) z, in place. Each z is a sum over sources, at `places` [source, pixel]."""
    for source in range(len(weights)):
        for pixel in range(len(state)):
            kept = correlation[pixel]
            fresh = weights[source] * np.sqrt(max(np.float32(1) - kept * kept, np.float32(0)))
            if source:
                kept = np.float32(1)
            for draw in range(state.shape[1]):
                normal = table[np.uint64(places[source, pixel]) + np.uint64(draw)]
                state[pixel, draw] = kept * state[pixel, draw] + fresh * normal


@kernel
def scale(
    state: NDArray, joined: NDArray, turns: NDArray, sd: NDArray, level: NDArray, level_sd: NDArray, errors: NDArray
) -> None:
    """Write `sd` times each pixel's own draws plus `level_sd` times the scene's, which are [draw].

    A gap's own draws are row `turns[pixel]` of `joined`. The others have the turn −1, and theirs are the `state`.
    """
    for pixel in range(len(errors)):
        own = sd[pixel]
        shared = level_sd[pixel]
        if turns[pixel] < 0:
            for draw in range(len(level)):
                errors[pixel, draw] = own * state[pixel, draw] + shared * level[draw]
        else:
            turn = np.uint32(turns[pixel])
            for draw in range(len(level)):
                errors[pixel, draw] = own * joined[turn, draw] + shared * level[draw]


@kernel
def mix(
    errors: NDArray, cells: NDArray, chance: NDArray, shift: NDArray, sd: NDArray, uniform: NDArray, normal: NDArray
) -> None:
    """At observations in doubt, change the errors of the ground if they are spoilt to those of the mixture, in place.

    A cell is spoilt in the draws whose `uniform` is under its `chance`. Its ground then lies `shift` from the
    observation, and shares half of its variance with the whole image.
    """
    half = np.float32(np.sqrt(0.5))
    for number in range(len(cells)):
        cell = np.uint32(cells[number])
        own_chance = chance[number]
        own_shift = shift[number]
        own_sd = sd[number]
        for draw in range(len(uniform)):
            if_spoilt = own_shift + half * (errors[cell, draw] + own_sd * normal[draw])
            errors[cell, draw] = (if_spoilt if uniform[draw] < own_chance else np.float32(0)) - own_chance * own_shift
