"""`qmgp diagnose` on the command line."""

import json

from tests.cubes import clouded_landscape
from tests.jobs import SHORT, as_options, invoke


def test_short_chains_warn_and_exit_3_and_the_default_model_passes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # Or the next commands would spell out this test's name.
    source = tmp_path / "cube.nc"
    run = tmp_path / "out.run.zarr"
    clouded_landscape((6, 16, 16))[0].to_netcdf(source)
    filled = invoke("fill", source, "-o", tmp_path / "out.nc", "-q", *as_options(SHORT))
    assert filled.stderr.count("Warning: Not converged") == 1
    assert invoke("diagnose", run).stdout.startswith("Not converged.")
    verdict = json.loads(invoke("diagnose", run, "--strict", "--json", exits=3).stdout)["verdict"]
    assert "Fit again with --overwrite --set sampler.warmup=" in verdict["advice"]

    invoke("fit", source, "-o", run, "--overwrite")
    said = invoke("diagnose", run, "--strict").stdout
    assert said.startswith("Sound. All ")
    assert not any(word in said for word in ("R-hat", "WAIC", "chain"))

    for output, cause in ((source, "ends in .html"), (tmp_path / "no" / "report.html", "does not exist")):
        assert cause in invoke("diagnose", run, "-o", output, exits=2).stderr


def test_a_missing_run_is_bad_input(tmp_path):
    assert "no such run store" in invoke("diagnose", tmp_path / "none.zarr", exits=2).stderr
