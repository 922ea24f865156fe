import logging

import numpy as np
import pytest
import xarray as xr

import qmgp_cli
from qmgp_cli import InputError
from qmgp_cli.workflow.planning.plan import COMPILER_BYTES, MARGIN
from qmgp_cli.workflow.run import Run
from tests.jobs import SHORT, TILED, simulate

PAPER = {"model.preset": "paper"}


def cube(shape, gaps):
    values = np.full(shape, 0.5, np.float32)
    values[gaps] = np.nan
    return xr.DataArray(values, dims=("time", "y", "x"), name="index")


def test_the_cube_of_the_paper_is_whole_at_4_gb_and_tiled_at_2():
    clouded = cube((64, 500, 500), np.s_[::2, 3:319, 3:319])
    assert qmgp_cli.inspect(clouded, {"run.memory": "4GB"})["tiles"]["count"] == 1
    facts = qmgp_cli.inspect(clouded, {"run.memory": "2GB"})
    assert facts["tiles"]["count"] > 1
    assert facts["memory_bytes"] < 2e9


def test_ragged_gaps_and_skipped_rows_take_more_memory():
    def memory(cube):
        return qmgp_cli.inspect(cube, PAPER)["memory_bytes"]

    clouded = cube((8, 200, 200), np.s_[:, :40])
    assert memory(cube((8, 200, 200), np.s_[:, np.arange(200) % 8 > 0])) > memory(clouded) + 10e6
    assert memory(clouded.assign_coords(y=np.r_[:100, 300:400], x=np.arange(200))) > memory(clouded) + 30e6


@pytest.mark.parametrize(("preset", "tiles"), [("auto", {}), ("paper", TILED)])
def test_inspect_foresees_the_disk_and_the_mesh(tmp_path, preset, tiles):
    source, settings = simulate(tmp_path, (7, 24, 24), uneven=True), SHORT | tiles | {"model.preset": preset}
    store = qmgp_cli.fit(source, tmp_path / "run.zarr", settings)
    facts = qmgp_cli.inspect(source, settings)
    assert facts["disk_bytes"] == pytest.approx(sum(p.stat().st_size for p in store.rglob("*") if p.is_file()), rel=0.3)
    # First or not along y and x, times the paper preset's three slabs of uneven dates.
    assert preset == "auto" or facts["mesh"]["prototypes"] == 12


def test_blocks_share_prototypes_by_the_parents_that_they_have():
    images = [cube((1, *pixels), np.s_[:, 0]) for pixels in ((40, 40), (11, 8))]
    assert [qmgp_cli.inspect(image, PAPER)["mesh"]["prototypes"] for image in images] == [4, 2]


def test_a_cube_over_the_memory_is_tiled_and_the_log_says_so(tmp_path, caplog):
    caplog.set_level(logging.INFO, "qmgp_cli")
    source = simulate(tmp_path, (6, 24, 200))
    with pytest.raises(InputError, match=r"Raise run\.memory"):
        qmgp_cli.fit(source, tmp_path / "run.zarr", SHORT | {"run.memory": "100MB"})
    whole = qmgp_cli.inspect(source, SHORT)["memory_bytes"]
    tight = {"run.memory": round(MARGIN * whole + COMPILER_BYTES - 3e6), "run.halo": 4, "sampler.chains": 1}
    store = qmgp_cli.fit(source, tmp_path / "run.zarr", SHORT | tight)
    assert len(Run(store).layout) > 1
    assert "to keep within run.memory" in caplog.text


def test_the_expected_time_follows_the_cells_the_threads_and_the_draws():
    def seconds(side, settings):
        return qmgp_cli.inspect(cube((8, side, side), np.s_[:2]), {"run.threads": 1} | settings)["seconds"]

    assert seconds(600, {}) > 1.5 * seconds(150, {})
    assert seconds(600, {"run.threads": 4}) < 0.8 * seconds(600, {})
    assert seconds(150, PAPER | {"sampler.draws": 4000}) > 4 * seconds(150, PAPER)


def test_the_rows_of_a_table_count_towards_its_time_and_memory(tmp_path):
    def expected(copies):
        rows = [f"s{site},2020-01-{day:02},{(site + day) % 7 / 10}" for site in range(40) for day in range(1, 21)]
        path = tmp_path / f"{copies}.csv"
        path.write_text("\n".join(["site,date,ndvi", *rows * copies]))
        return qmgp_cli.inspect(path)

    few, many = expected(1), expected(50)
    assert many["memory_bytes"] - few["memory_bytes"] > 10e6
    assert many["seconds"] - few["seconds"] > 0.3
