"""What the chains of a run have saved, as a verdict and as the findings of `diagnose`."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.config import Config
from qmgp_cli.config.schema import PriorsConfig
from qmgp_cli.models.checkpointer import part_of
from qmgp_cli.models.interface import Assessment, ParameterDraws, RunEvidence, TileEvidence, Verdict, medians, shares
from qmgp_cli.models.meshed.building import added_edges, count_components
from qmgp_cli.models.meshed.chains.schedule import USUAL, choose_schedule
from qmgp_cli.models.meshed.chains.traces import traces_of
from qmgp_cli.models.meshed.convergence.criteria import Criteria, estimate_criteria
from qmgp_cli.models.meshed.convergence.estimates import DrawSummary, align, summarise
from qmgp_cli.models.meshed.convergence.study import in_papers_notation
from qmgp_cli.models.meshed.convergence.verdict import (
    Group,
    Sampling,
    Trace,
    gather,
    judge,
    parameter_group,
    probe_group,
)

SLOW_ACCEPTANCE = 0.05
"""Below this, the proposals fit the posterior badly. None is too high: the best proposals are independent draws."""
NEAR_BOUND = 0.05
"""A posterior mean within this share of its prior's span from a bound is held back by that bound."""
MOST_TRACES = 9
MOST_NAMED = 5


class Checked(NamedTuple):
    """The summary of one quantity's draws, and where they came from."""

    tile: TileEvidence
    name: str
    """Within the tile."""
    group: str
    summary: DrawSummary
    facts: dict[str, Any]

    @property
    def bounds(self) -> tuple[float, float] | None:
        """Of its prior."""
        return self.tile.description.bounds.get(self.group)

    @property
    def at_bound(self) -> str | None:
        """`lower` or `upper` if the posterior is piled against that bound. Positive bounds are of a log scale."""
        if not self.bounds:
            return None
        low, high = self.bounds
        points = np.array([low, self.summary.mean, high])
        start, mean, end = np.log(points) if low > 0 else points
        place = (mean - start) / (end - start)
        return "lower" if place < NEAR_BOUND else "upper" if place > 1 - NEAR_BOUND else None


class Summaries(NamedTuple):
    """Of the traces of all the tiles."""

    parameters: dict[str, Checked]
    probes: dict[str, Checked]
    acceptance_rates: list[float]
    """Of each chain of each tile."""
    lengths: list[int]
    """Of the chains of each tile that has any draws."""

    @property
    def quantities(self) -> dict[str, Checked]:
        return self.parameters | self.probes


class MeshedAssessment(Assessment):
    """`Assessment` documents the methods. Only one tile's draws are in memory at a time."""

    def __init__(self, evidence: RunEvidence, config: Config) -> None:
        super().__init__(evidence)
        self._config = config
        self._chains = config.sampler.chains
        self._schedule = choose_schedule(config)

    def judge(self) -> Verdict:
        summaries = [each.summary for each in self._summaries.quantities.values()]
        if not summaries:
            return Verdict(True, "Converged", "There are no gaps to fill, so nothing depends on the chains.")
        if self.evidence.is_constant and all(math.isfinite(each.mean) for each in summaries):
            return Verdict(True, "Converged", "Every observation is the same, so nothing depends on the chains.")
        sampling = Sampling(self._chains, self._length, self._schedule.warmup, USUAL.draws, USUAL.warmup)
        return judge(self._groups, sampling, min(self._summaries.acceptance_rates, default=None))

    def progress(self) -> str:
        if not self._groups:
            return "There are too few draws to judge yet."
        sound = all(group.passes for group in self._groups.values())
        return f"The draws so far {'look sound' if sound else 'do not suffice yet'}."

    def warnings(self) -> list[str]:
        return list(self._warnings())

    def findings(self) -> dict[str, Any]:
        parameters, probes, rates, _ = self._summaries
        schedule = self._schedule._replace(draws=self._length) if self.evidence.is_finished else self._schedule
        lengths = {"warmup": self._longest_warmup(), "draws": schedule.draws, "thin": schedule.thin}
        means = medians((each.name, each.summary.mean) for each in parameters.values())
        has_one_field = len(self.evidence.outcomes) == 1 and "variance" in means
        errors = [each.summary.mcse_sd / each.summary.sd for each in probes.values() if each.summary.mcse_sd > 0]
        return {
            "sampler": {"chains": self._chains, **lengths, "independent": False},
            "sd_error": np.median(errors) if errors else None,
            "groups": {name: asdict(group) for name, group in self._groups.items()},
            "acceptance_rate": np.mean(rates) if rates else None,
            "parameters": {
                name: asdict(each.summary) | {"unit": self.evidence.unit_of(each.name), "at_bound": each.at_bound}
                for name, each in parameters.items()
            },
            "field": {name: asdict(each.summary) | each.facts for name, each in probes.items()},
            "variance_shares": shares({"field": means["variance"], "noise": means["noise"]}) if has_one_field else {},
            "edges": self._edges(means),
            "study": self._study(),
            **self._criteria(),
        }

    def traces(self) -> dict[str, NDArray]:
        """The worst quantity of each group, failing groups first."""
        traces = {}
        for group in sorted(self._groups.values(), key=lambda group: group.passes)[:MOST_TRACES]:
            worst = self._summaries.quantities[group.worst]
            draws = self.draws(worst.tile)
            by_name = draws.parameters | {_field(cell.name): values for cell, values in draws.cells}
            traces[group.worst] = by_name[worst.name]
        return traces

    def draws(self, tile: TileEvidence) -> ParameterDraws:
        arrays = align([traces.read() for traces in traces_of(tile.saved, self._chains)])
        cells = []
        if "probes" in arrays:
            watched = tile.saved.peek("watched", "probes", "depths")
            probes = zip(tile.name_cells(watched["probes"]), watched["depths"], strict=True)
            for number, (cell, depth) in enumerate(probes):
                cells.append((cell._replace(facts=cell.facts | {"depth": depth}), arrays["probes"][..., number]))
        return ParameterDraws(part_of(arrays, "parameter:"), part_of(arrays, "statistic:"), cells)

    def kept_fields(self, tile: TileEvidence) -> dict[int, list[str]]:
        chains = traces_of(tile.saved, self._chains)
        count = min(traces.count() for traces in chains)
        names = [traces.fields(count, self._schedule.keep_field) for traces in chains]
        return {draw: [own[draw] for own in names] for draw in names[0]}

    @cached_property
    def _summaries(self) -> Summaries:
        found = Summaries({}, {}, [], [])
        for tile in self.evidence.tiles:
            parameters, statistics, cells = self.draws(tile)
            traces = [*parameters.values(), *(values for _, values in cells)]
            if not traces:
                continue
            summaries = summarise(np.array(traces))
            for name, summary in zip(parameters, summaries, strict=False):
                found.parameters[name + tile.label] = Checked(
                    tile, name, parameter_group(name, parameters), summary, {}
                )
            for (cell, _), summary in zip(cells, summaries[len(parameters) :], strict=True):
                name = _field(cell.name)
                found.probes[name] = Checked(tile, name, probe_group(cell.facts["depth"]), summary, cell.facts)
            if "acceptance_rate" in statistics:
                found.acceptance_rates.extend(statistics["acceptance_rate"].mean(axis=1).tolist())
            found.lengths.append(traces[0].shape[1])
        return found

    @property
    def _length(self) -> int:
        """The draws in each chain of the tile that has the fewest."""
        return min(self._summaries.lengths, default=self._schedule.draws)

    @cached_property
    def _groups(self) -> dict[str, Group]:
        quantities = self._summaries.quantities.items()
        return gather((Trace(name, each.group, each.summary) for name, each in quantities), self._chains)

    def _edges(self, means: dict[str, float]) -> list[dict[str, Any]]:
        """The graph between the outcomes, likeliest edge first. `correlation` is given that the edge is there."""
        added = added_edges(self._config, self.evidence.outcomes)
        edges = []
        for first, second in combinations(self.evidence.outcomes, 2):
            if (correlation := means.get(f"correlation[{first}, {second}]")) is not None:
                chance = means.get(f"edge[{first}, {second}]", 1.0)
                facts = {"probability": chance, "correlation": correlation / chance if chance else None}
                edges.append({"between": [first, second], **facts, "added": (first, second) in added})
        return sorted(edges, key=lambda edge: -edge["probability"])

    def _longest_warmup(self) -> int:
        chains = [(tile, traces) for tile in self.evidence.tiles for traces in traces_of(tile.saved, self._chains)]
        states = (tile.saved.peek(traces.name, "warmup") for tile, traces in chains)
        return max((int(state["warmup"]) for state in states if "warmup" in state), default=self._schedule.warmup)

    def _study(self) -> dict[str, Any] | None:
        """The paper's table 2, for a finished fit of its model as one mesh."""
        tile, *others = self.evidence.tiles
        if others or self._config.model.graph is not None or "blocks" not in tile.notes:
            return None
        names = (traces.name for traces in traces_of(tile.saved, self._chains))
        states = [tile.saved.peek(name, "iteration", "seconds") for name in names]
        return {
            "blocks": tile.notes["blocks"],
            "components": count_components(self._config, len(self.evidence.outcomes)),
            "parameters": in_papers_notation(self.draws(tile).parameters, self.evidence),
            "iterations": sum(int(state["iteration"]) for state in states),
            "seconds": sum(float(state["seconds"]) for state in states),
        }

    def _criteria(self) -> dict[str, Any]:
        total = sum(map(self._tile_criteria, self.evidence.tiles), Criteria())
        known = 1 if total.scored else math.nan
        details = {
            "waic_sampling_se": known * math.sqrt(total.waic_variance),
            "lpml_sampling_se": known * math.sqrt(total.lpml_variance),
            "effective_parameters": known * total.effective_parameters,
            "unreliable_share": total.unreliable / (total.observations or math.nan),
            "scored": total.scored,
            "observations": total.observations,
        }
        return {"waic": known * total.waic, "lpml": known * total.lpml, "criteria": details}

    def _tile_criteria(self, tile: TileEvidence) -> Criteria:
        observations = int(tile.saved.peek("watched", "observations").get("observations", 0))
        names = (traces.name for traces in traces_of(tile.saved, self._chains))
        states = [tile.saved.peek(name, "count", "log_likelihood") for name in names]
        chains = [(int(state["count"]), state["log_likelihood"]) for state in states if "log_likelihood" in state]
        return estimate_criteria(chains, observations)

    def _warnings(self) -> Iterator[str]:
        summaries = self._summaries
        if self._chains == 1:
            yield "One chain can only be compared with itself. sampler.chains=2 is a stronger check."
        constant = [name for name, each in summaries.quantities.items() if each.summary.constant]
        if constant and self._groups:
            more = f" and {len(constant) - MOST_NAMED} more" * (len(constant) > MOST_NAMED)
            yield f"The same in every draw, and so not judged: {', '.join(constant[:MOST_NAMED])}{more}."
        if odd := [rate for rate in summaries.acceptance_rates if rate < SLOW_ACCEPTANCE]:
            yield f"A chain accepted {odd[0]:.0%} of its moves, which is slow going. Raise sampler.warmup to tune it."
        # A share's bounds of 0 and 1 are its nature, and cannot be widened.
        bounded = [each for each in summaries.parameters.values() if each.bounds != (0, 1)]
        for name, side in dict.fromkeys((each.group, each.at_bound) for each in bounded):
            if side and (key := name.partition("[")[0]) in PriorsConfig.model_fields:
                yield f"{name} lies against the {side} bound of its prior. Widen model.priors.{key} and fit again."


def _field(cell: str) -> str:
    return f"field[{cell}]"
