"""What the joint-distribution tests of the papers' samplers share."""

import numpy as np

from tests.reference import STANDARD_ERRORS, standard_errors_off

ITERATIONS = 10
"""In a round."""


def with_fixed_proposals(sampler, state, sds):
    """Centre the proposals on the first position, with these standard deviations.

    A fit to one set of data would suit the next so badly that the chain would hardly move, and no fault would show.
    """
    sampler._covariance._gradient = lambda *_: np.zeros(len(sds))
    walled = np.isfinite(sampler.parametrisation_of(state).limits[0])
    state |= {"root": np.diag(sds), "curvature": np.eye(len(sds)), "climbing": np.array(False), "walled": walled}


def discrepancy(rounds, draw_parameters, draw_data, advance, statistics, stop_early=False):
    """How far the first two moments of uniform statistics are out, at most, in standard errors.

    Each round is a short chain from an exact draw, so the errors are right however slowly it mixes. With `stop_early`,
    it returns as soon as the discrepancy is too large.
    """
    means = []
    for done in range(1, rounds + 1):
        draw_parameters()
        chain = []
        for _ in range(ITERATIONS):
            draw_data()
            advance()
            chain.append(np.hstack(statistics()) - 0.5)
        means.append(np.append(np.mean(chain, axis=0), np.mean(np.square(chain), axis=0) - 1 / 12))
        if done == rounds or (stop_early and done % 10 == 0):
            largest = standard_errors_off(means, 0, batches=done).max()
            if largest > STANDARD_ERRORS:
                break
    return largest
