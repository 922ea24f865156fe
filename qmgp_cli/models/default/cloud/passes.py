"""The detector's passes: each judges every cell by the other dates' cells that the last pass trusted."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.checkpointer import part_of, prefixed
from qmgp_cli.models.default.cloud.cues import NOISE, cell_cues, expit, shift_terms
from qmgp_cli.models.default.cloud.dates import date_cues
from qmgp_cli.models.default.cloud.evidence import BandEvidence, Batch, ScaledCube, batches, gather_evidence, pick
from qmgp_cli.models.default.cloud.fields import link_fields
from qmgp_cli.models.default.cloud.network import CueTable, tabulate
from qmgp_cli.models.default.cloud.quantity import Quantity
from qmgp_cli.models.default.cloud.regression import ImagePredictions, Regressions, fit_regressions
from qmgp_cli.numerics import State
from qmgp_cli.numerics.compiler.simd import LANES
from qmgp_cli.numerics.threads import in_threads

MOST_PASSES = 4
SETTLED = 0.01
"""Another pass would see much the same once the observations' trust has moved by less than this on average."""
FIRST_LOG_ODDS = -4.0
"""Before the first pass, every observation is trusted."""
PLAINLY_CLEAR = -5.0
"""A cell whose log-odds fall below this is not judged again. Later passes would find 1 in 10,000 of the spoilt cells
of real cubes among those."""
SAMPLE_PIXELS = 2000
"""Enough for the means of a date, and for its 16 coefficients."""
MOST_CUES = 80


class Weigh(Protocol):
    """A `Network`, or the fit's stand-in for one."""

    def __call__(self, table: CueTable, /) -> NDArray[np.float32]: ...


class Suspicion(NamedTuple):
    """What the passes so far have found. Each pass overwrites it."""

    log_odds: NDArray[np.float32]
    """[time, y, x], without the prior, so that the next pass does not count that twice."""
    shift: NDArray[np.float16]
    """[outcome, time, y, x], on the common scale."""
    shift_sd: NDArray[np.float16]


def run_passes(
    cube: ScaledCube, networks: Sequence[Weigh], state: State, prior: NDArray | None = None, most: int = MOST_PASSES
) -> tuple[State, Suspicion]:
    """The verdict, and the state with each pass's fit to the scene. If it has none, the cube is taken for the scene.

    The first pass is a cheap one with a network of its own, which clears the way for the regressions. The others are
    repeated, since under a wide veil the nearest images are spoilt too. `prior` [time, y, x] adds to the log-odds.
    """
    shape = (len(cube.outcomes), *cube.seen.shape)
    log_odds = np.full(cube.seen.shape, FIRST_LOG_ODDS, np.float32)
    verdict = Suspicion(log_odds, np.zeros(shape, np.float16), np.zeros(shape, np.float16))
    trust = cube.seen.astype(np.float32)
    unsettled = cube.seen.copy()

    def update_trust(block: slice) -> float:
        """Full trust up to a probability of 0.1, and none from 0.6. Returns how far it has moved in all."""
        with_prior = log_odds[block] if prior is None else log_odds[block] + prior[block]
        unsettled[block] &= with_prior > PLAINLY_CLEAR
        new = np.clip(1.2 - 2 * expit(with_prior), 0, 1) * cube.seen[block]
        moved = float(np.abs(new - trust[block]).sum())
        trust[block] = new
        return moved

    is_scene = "passes" not in state
    for number in range(int(state.get("passes", most))):
        if is_scene:
            state = state | prefixed(_fit_scene(cube, trust, log_odds, number), f"pass {number}:")
            state["passes"] = np.array(number + 1)
        _Pass(cube, trust, unsettled, part_of(state, f"pass {number}:"), verdict).judge(networks[min(number, 1)])
        moved = sum(in_threads(update_trust, cube.blocks))
        if is_scene and number and moved < SETTLED * np.count_nonzero(cube.seen):
            break
    return state, verdict


class _Pass:
    """The evidence of one pass, which judges the `unsettled` cells."""

    def __init__(
        self, cube: ScaledCube, trust: NDArray, unsettled: NDArray[np.bool_], fit: State, verdict: Suspicion
    ) -> None:
        self._cube = cube
        self._unsettled = unsettled
        self._fit = fit
        self._verdict = verdict
        self._evidence = gather_evidence(cube, trust)
        for outcome, place in enumerate(cube.outcomes if "two_sided" in fit else []):
            each = self._evidence[place]
            regressions = Regressions(*(fit[name][outcome] for name in Regressions._fields))
            each.predictions = ImagePredictions(regressions, each.band.values, each.trust, each.history.mean)
            each.links = link_fields(each.band.values, each.trust)

    def judge(self, weigh: Weigh) -> None:
        """Overwrite the verdict. A date's cues read no other date's log-odds, so the order does not matter."""
        blocks = [block for block in self._cube.blocks if self._unsettled[block].any()]
        in_threads(partial(self._judge_block, weigh), blocks)

    def _judge_block(self, weigh: Weigh, block: slice) -> None:
        """Each outcome is judged with the other bands in view, and a cell gets the mean of their log-odds."""
        room = np.empty(MOST_CUES * (self._unsettled[block][: self._cube.batch_dates].size + LANES), np.float32)
        for of_bands in batches(self._cube, self._evidence, block):
            dates = of_bands[0].dates
            if not self._unsettled[dates].any():
                continue
            log_odds = self._verdict.log_odds[dates].reshape(-1)
            total, count = np.zeros((2, len(log_odds)), np.float32)
            for outcome, place in enumerate(self._cube.outcomes):
                table = self._table(of_bands, outcome, room)
                own, shift, shift_sd = weigh(table)
                total[table.cells] += own
                count += of_bands[place].seen.ravel()
                self._verdict.shift[outcome, dates].reshape(-1)[table.cells] = shift
                self._verdict.shift_sd[outcome, dates].reshape(-1)[table.cells] = shift_sd
            np.divide(total, count, out=log_odds, where=self._unsettled[dates].ravel())

    def _table(self, of_bands: list[Batch], outcome: int, room: NDArray) -> CueTable:
        """Its cues lie in `room`, since new memory of that size is slow to come by."""
        batch = of_bands[self._cube.outcomes[outcome]]
        others = [other for other in of_bands if other is not batch]
        wanted = self._unsettled[batch.dates] & batch.evidence.band.seen[batch.dates]
        cells = np.flatnonzero(wanted)
        rows = np.repeat(np.arange(len(wanted)), np.count_nonzero(wanted, axis=(1, 2)))
        runs = np.flatnonzero(np.diff(wanted.ravel(), prepend=False, append=False)).reshape(-1, 2)
        table = room[: MOST_CUES * (len(cells) + LANES)].reshape(MOST_CUES, -1)
        cues = cell_cues(batch, others, self._verdict.log_odds[batch.dates], self._fit["spread"][outcome, batch.dates])
        for count, (cue, size) in enumerate(cues, 1):
            flat = cue.ravel() if cue.size == wanted.size else np.tile(cue.ravel(), len(wanted))
            tabulate(flat, runs, float(size), table[count - 1])
        of_dates = self._fit["date_cues"][outcome, batch.dates]
        terms = np.array([term.ravel().take(cells) for term in shift_terms(batch)])
        return CueTable(outcome, batch.dates, cells, table[:count], of_dates, rows, terms)


def _fit_scene(cube: ScaledCube, trust: NDArray, log_odds: NDArray, number: int) -> State:
    """What a pass learns from the whole scene, as arrays [outcome, ...]."""
    pixels = np.flatnonzero(cube.ever_seen)
    pixels = pixels[np.linspace(0, len(pixels) - 1, min(len(pixels), SAMPLE_PIXELS)).astype(int)]
    sample = cube.at(pixels)
    probability = expit(pick(log_odds, pixels))
    fits = []
    for evidence in gather_evidence(sample, pick(trust, pixels)):
        if evidence.band.is_outcome:
            fit = {}
            unscreened = None
            if cube.has_neighbours and number:
                seen = evidence.band.seen.astype(np.float32)
                screened, trusting_all = in_threads(partial(_regress, evidence), (evidence.trust, seen))
                regressions, evidence.predictions = screened
                fit = regressions._asdict()
                unscreened = _spread(trusting_all[1], seen)
            fit["date_cues"], fit["spread"] = date_cues(sample, evidence, probability, unscreened, number)
            fits.append(fit)
    return {name: np.stack([fit[name] for fit in fits]) for name in fits[0]}


def _regress(evidence: BandEvidence, trust: NDArray) -> tuple[Regressions, ImagePredictions]:
    band = evidence.band
    is_lowered = not band.quantity.is_reflectance and band.quantity is not Quantity.OTHER
    regressions = fit_regressions(band.values, band.seen, trust, evidence.history.mean, is_lowered)
    return regressions, ImagePredictions(regressions, band.values, trust, evidence.history.mean)


def _spread(predictions: ImagePredictions, seen: NDArray) -> NDArray[np.float32]:
    """[time]: the mean absolute residual."""
    residual = predictions.residuals(slice(None))[2]
    return np.einsum("tyx,tyx->t", np.abs(residual), seen) / (seen.sum(axis=(1, 2)) + 1e-6) + NOISE
