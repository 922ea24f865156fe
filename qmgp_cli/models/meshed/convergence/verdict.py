"""From hundreds of R-hats to one verdict, and the next step.

A run is good when its draws are sound, and enough of them to fix the intervals' width. The worst of many R-hats is
poor by chance alone, so each limit allows for how many quantities are checked, and these are reported in groups: a
parameter over its tiles, or the field at one depth.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from qmgp_cli.models.interface import Verdict
from qmgp_cli.models.meshed.convergence.estimates import DrawSummary, align, summarise

ENOUGH_ESS = 100
"""So many draws fix a standard deviation to 1 / √200 = 7%, which costs 0.3 points of 95% coverage."""
TYPICAL_RHAT = 1.05
"""The most that the median of a group of Markov chains may be."""
FAR_APART_RHAT = 1.5
"""Chains as far apart as this are in different places, and not merely slow."""
LEAST_ACCEPTANCE = 0.01
FALSE_ALARMS = 0.01
"""The chance that a run with only just enough effective draws fails by its worst R-hat."""
ESS_MARGIN = 1.5
"""More draws are asked for than the ESS implies, because a short chain flatters its own."""
GROWTHS = (1.25, 2.0)
"""The least and the most by which chains grow between looks. A poor ESS is also a poorly known one."""
EDGE_PIXELS = 3
"""A gap cell no further than this from an observation is at the gap's edge."""
LEARNT_GRAPH = "the graph"


class Trace(NamedTuple):
    """Something whose draws are checked: a parameter, or the field at one cell."""

    name: str
    group: str
    summary: DrawSummary


class Sampling(NamedTuple):
    """How the run was sampled, and what its preset would have done."""

    chains: int
    draws: int
    warmup: int
    usual_draws: int
    usual_warmup: int


@dataclass(frozen=True)
class Group:
    """The diagnostics of some like quantities, and whether they pass."""

    count: int
    rhat: float
    """The median."""
    ess_bulk: float
    ess_tail: float
    """Three quarters of the group have at least these."""
    worst: str
    """The name of the quantity that is nearest to its limit, or furthest past it."""
    worst_rhat: float
    rhat_limit: float
    passes: bool

    @property
    def ess(self) -> float:
        return min(self.ess_bulk, self.ess_tail)


def parameter_group(name: str, all_names: Iterable[str]) -> str:
    """A parameter is its own group. But a learnt graph's edges come and go, some hardly ever, and are judged as one."""
    in_graph = name.startswith(("edge[", "correlation[")) and any(other.startswith("edge[") for other in all_names)
    return LEARNT_GRAPH if in_graph else name


def probe_group(depth: float) -> str:
    """The group of a gap cell that lies `depth` pixels from its date's nearest observation."""
    if math.isinf(depth):
        return "the field on empty dates"
    return "the field at gap edges" if depth <= EDGE_PIXELS else "the field deep in gaps"


def gather(quantities: Iterable[Trace], chains: int) -> dict[str, Group]:
    """Each group's figures, over those of its quantities that have any."""
    members = defaultdict(list)
    for quantity in quantities:
        if not math.isnan(quantity.summary.rhat):
            members[quantity.group].append(quantity)
    total = sum(map(len, members.values()))
    return {name: _group(each, total, chains) for name, each in members.items()}


def judge(groups: Mapping[str, Group], sampling: Sampling, acceptance: float | None = None) -> Verdict:
    """The verdict on a finished run. `acceptance` is that of its worst chain."""
    if acceptance is not None and acceptance < LEAST_ACCEPTANCE:
        reason = f"A chain accepted only {acceptance:.1%} of its moves, so it has not explored."
        return _start_afresh(reason, sampling, sampling.draws)
    if not groups:
        return _ask_for_more("There are too few distinct draws to judge.", sampling, growth=2)
    failing = {name: group for name, group in groups.items() if not group.passes}
    if not failing:
        count = sum(group.count for group in groups.values())
        ess = min(group.ess for group in groups.values())
        agree = "The chains agree" if sampling.chains > 1 else "The one chain agrees with itself"
        reason = f"{agree} on all {count:,} quantities checked; the slowest group has {ess:,.0f} effective draws."
        return Verdict(True, "Converged", reason)
    name, slowest = min(failing.items(), key=lambda item: item[1].ess)
    apart = max(failing.values(), key=lambda group: group.worst_rhat)
    if slowest.ess < ENOUGH_ESS and apart.worst_rhat <= apart.rhat_limit:
        reason = f"Only {slowest.ess:.0f} effective draws of {name}, where {ENOUGH_ESS} are needed."
    else:
        reason = _describe_disagreement(apart, sampling.chains)
    growth = max(2, ESS_MARGIN * ENOUGH_ESS / max(slowest.ess, 1))
    return _ask_for_more(reason, sampling, growth, far_apart=apart.worst_rhat > FAR_APART_RHAT)


def draws_needed(chains: list[dict[str, NDArray]], depths: Sequence[float] | NDArray | None = None) -> int:
    """The draws to which each chain of a tile should go on: as many as it has, if they are enough.

    `chains` are as `Traces.read` gives them, and `depths` are the probes'. They must pass the verdict, and also give
    enough effective draws of every parameter.
    """
    traces = align(chains)
    count, length = next(iter(traces.values())).shape[:2]
    parameters = _parameters(traces)
    quantities = parameters + _probes(traces, depths)
    groups = gather(quantities, count).values()
    sound = all(group.passes for group in groups)
    if not groups:
        return length if all(each.summary.constant for each in quantities) else 2 * length
    own = [each.summary.ess_bulk for each in parameters if each.group != LEARNT_GRAPH]
    ess = np.nanmin([*own, *(group.ess for group in groups)])
    if sound and ess >= ENOUGH_ESS:
        return length
    return math.ceil(length * np.clip(ENOUGH_ESS / max(ess, 1), *GROWTHS))


def _parameters(traces: Mapping[str, NDArray]) -> list[Trace]:
    named = {key.removeprefix("parameter:"): draws for key, draws in traces.items() if key.startswith("parameter:")}
    summaries = summarise(np.array(list(named.values()))) if named else []
    return [Trace(name, parameter_group(name, named), each) for name, each in zip(named, summaries, strict=True)]


def _probes(traces: Mapping[str, NDArray], depths: Sequence[float] | NDArray | None) -> list[Trace]:
    summaries = summarise(np.moveaxis(traces["probes"], 2, 0)) if "probes" in traces else []
    depths = np.zeros(len(summaries)) if depths is None else depths
    return [Trace("field", probe_group(depth), each) for depth, each in zip(depths, summaries, strict=True)]


def _group(members: list[Trace], total: int, chains: int) -> Group:
    """`total` counts the quantities of all groups, which share the chance of a false alarm (Bonferroni)."""

    def column(field: str) -> NDArray:
        return np.array([getattr(member.summary, field) for member in members])

    rhat = column("rhat")
    bulk, tail = np.quantile([column("ess_bulk"), column("ess_tail")], 0.25, axis=1).tolist()
    halves = 2 * max(chains, 2)
    # Over m half-chains, R̂² − 1 is about χ²(m − 1) / (m − 1) · m / ESS.
    chi_squared = chdtri(halves - 1, FALSE_ALARMS / total)
    limit = np.full(len(members), math.sqrt(1 + chi_squared / (halves - 1) * halves / ENOUGH_ESS))
    excess = (rhat - 1) / (limit - 1)
    passes = excess.max() <= 1 and np.median(rhat) <= TYPICAL_RHAT and min(bulk, tail) >= ENOUGH_ESS
    worst = excess.argmax()
    return Group(
        count=len(members),
        rhat=float(np.median(rhat)),
        ess_bulk=bulk,
        ess_tail=tail,
        worst=members[worst].name,
        worst_rhat=float(rhat[worst]),
        rhat_limit=float(limit[worst]),
        passes=bool(passes),
    )


def _describe_disagreement(group: Group, chains: int) -> str:
    parties = "The chains" if chains > 1 else "The parts of the one chain"
    figure = f"R-hat {group.worst_rhat:.2f}" if math.isfinite(group.worst_rhat) else "a chain is stuck or broken"
    return f"{parties} disagree on {group.worst} ({figure})."


def _ask_for_more(reason: str, sampling: Sampling, growth: float, far_apart: bool = False) -> Verdict:
    draws = _round_up(max(sampling.draws * growth, sampling.usual_draws))
    # More draws only dilute a bad start, and chains that are far apart after the usual length may never meet.
    afresh = sampling.warmup < sampling.usual_warmup or (far_apart and sampling.draws >= sampling.usual_draws)
    return replace(_start_afresh(reason, sampling, draws) if afresh else _go_on(reason, draws), suggested_draws=draws)


def _go_on(reason: str, draws: int) -> Verdict:
    options = "--set", f"sampler.draws={draws}"
    advice = f"Fit again with {' '.join(options)}; the draws so far are kept."
    return Verdict(False, "Not converged", reason, advice, remedy=("fit", *options))


def _start_afresh(reason: str, sampling: Sampling, draws: int) -> Verdict:
    warmup = sampling.usual_warmup if sampling.warmup < sampling.usual_warmup else 4 * sampling.warmup
    options = "--overwrite", "--set", f"sampler.warmup={warmup}", "--set", f"sampler.draws={draws}"
    return Verdict(False, "Not converged", reason, f"Fit again with {' '.join(options)}.", remedy=("fit", *options))


def _round_up(number: float) -> int:
    """To one significant figure."""
    step = 10 ** math.floor(math.log10(number))
    return step * math.ceil(number / step)
