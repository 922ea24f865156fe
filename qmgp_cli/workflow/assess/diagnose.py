"""Everything that can be said of a run from its store, finished or not."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qmgp_cli.models.interface import Assessment
from qmgp_cli.pages.tables import Findings, to_plain
from qmgp_cli.validation.residuals import RasterSummary, variogram_of_sites
from qmgp_cli.workflow.assess.effects import shares_by_sign
from qmgp_cli.workflow.assess.least_sure import least_sure
from qmgp_cli.workflow.assess.next_steps import next_steps
from qmgp_cli.workflow.assess.rasters import summarise_raster
from qmgp_cli.workflow.assess.verdicts import assess, auxiliary_gains, date_names
from qmgp_cli.workflow.fit.notes import VALIDATION
from qmgp_cli.workflow.run import Run

OF_THE_MODEL: Findings = {
    "sampler": dict.fromkeys(("chains", "warmup", "draws", "thin", "independent")),
    "sd_error": None,
    "groups": {},
    "acceptance_rate": None,
    "parameters": {},
    "field": {},
    "variance_shares": {},
    "edges": [],
    "study": None,
    "waic": None,
    "lpml": None,
    "criteria": None,
    "hazy_dates": [],
}
"""The keys that `Assessment.findings` may give, and what they are for a model that has no such figure."""


@dataclass(frozen=True)
class Diagnosis:
    """A run's findings, and what they rest on. Each part is read from the store when it is first asked for."""

    run: Run

    @cached_property
    def assessment(self) -> Assessment:
        return assess(self.run)

    @cached_property
    def raster(self) -> RasterSummary:
        return summarise_raster(self.run)

    @cached_property
    def findings(self) -> Findings:
        """What `diagnose --json` prints."""
        run = self.run
        assessment = self.assessment
        evidence = assessment.evidence
        verdict = assessment.verdict
        validation = run.scene_records.open(VALIDATION)
        findings = {
            "converged": verdict.converged,
            "finished": evidence.is_finished,
            "held_out": verdict.held_out,
            "verdict": {key: getattr(verdict, key) for key in ("headline", "reason", "advice", "suggested_draws")},
            "warnings": assessment.warnings() + assessment.cautions(),
            "variable": run.frame.variable,
            "outcomes": evidence.outcomes,
            "rows": run.table and run.table.count_rows(),
            "sites": None if run.domain.has_neighbours else run.frame.shape[-1],
            "shape": run.frame.shape,
            "preset": run.config.model.preset,
            "tiles": len(run.layout),
            **OF_THE_MODEL,
            **assessment.findings(),
            "fixed": {name: {"value": value, "unit": evidence.unit_of(name)} for name, value in evidence.fixed.items()},
            "auxiliaries": auxiliary_gains(run, assessment),
            "effects": shares_by_sign(run),
            "residuals": self._residuals(),
            "replaced": self._replaced(),
            "least_sure": least_sure(run, self.raster, evidence.unit_of("error")),
            "validation": validation and validation.notes,
        }
        findings["next"] = next_steps(run, verdict, findings)
        return dict(to_plain(findings))

    def _residuals(self) -> dict[str, Any]:
        run = self.run
        raster = self.raster
        total = raster.bias.counts.sum() or np.nan
        by_date = zip(date_names(run.frame), raster.bias.counts, raster.bias.value, raster.squares.value, strict=True)
        if (sites := run.domain.sites) and (result := run.result(0)):
            distance, semivariance = variogram_of_sites(sites, result.read("residual").ravel())
        elif run.domain.has_neighbours:
            distance, semivariance = raster.variogram()
        else:
            distance = semivariance = np.empty(0)
        return {
            "mean": raster.bias.totals.sum() / total,
            "rmse": np.sqrt(raster.squares.totals.sum() / total),
            "by_date": [
                {"date": date, "count": count, "mean": mean, "rmse": np.sqrt(square)}
                for date, count, mean, square in by_date
            ],
            "variogram": {
                "distance": distance,
                "semivariance": semivariance,
                "unit": run.domain.reference.distance_unit,
            },
        }

    def _replaced(self) -> dict[str, Any] | None:
        """The observations that --clean replaced, in all and on each date that has any."""
        replaced = self.raster.replaced
        if not replaced.counts.any():
            return None
        by_date = zip(date_names(self.run.frame), replaced.totals.astype(int), replaced.value, strict=True)
        return {
            "count": int(replaced.totals.sum()),
            "share": replaced.totals.sum() / replaced.counts.sum(),
            "by_date": [{"date": date, "count": count, "share": share} for date, count, share in by_date if count],
        }
