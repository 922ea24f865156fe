import json

from click.testing import CliRunner

from qmgp_cli.cli import main
from tests.cubes import clouded_landscape


def test_the_table_and_the_json_give_the_same_scores(tmp_path):
    clouded_landscape((6, 16, 16))[0].to_netcdf(tmp_path / "cube.nc")
    command = ["validate", str(tmp_path / "cube.nc"), "--set", "sampler.draws=10"]
    text, as_json = (CliRunner().invoke(main, command + extra) for extra in ([], ["--json"]))
    assert (text.exit_code, as_json.exit_code) == (0, 0)
    row = next(line for line in text.stdout.splitlines() if line.startswith("  climatology"))
    assert row.split()[1] == f"{json.loads(as_json.stdout)['overall']['climatology']['rmse']:.3g}"
    assert "had not converged" in text.stderr
    assert "Try --set sampler.draws=" in text.stderr
