"""`qmgp summarise`."""

from typing import Any

import click

from qmgp_cli.cli import console, options


@click.command("summarise")
@click.argument("run", metavar="RUN.zarr")
@click.option("--output", "-o", metavar="OUT", required=True, help="The result: .nc, .zarr or .tif; .csv for zones.")
@click.option("--zones", metavar="FILE", help="Average over these polygons, or over the labels of this raster.")
@click.option("--id", metavar="COLUMN", help="The column that names the polygons. They are numbered without it.")
@click.option("--every", metavar="PERIOD", help="Summarise each period: 10D, dekad, 1M, 1Y and so on.")
@click.option(
    "--statistic",
    metavar="NAMES",
    help="Over each period: mean, median, min, max or a percentile such as p90, with commas between.  [default: mean]",
)
@click.option("--baseline", metavar="START/END", help="Add each period's anomaly, z-score and VCI against these years.")
@click.option("--seasons", is_flag=True, help="Find the start, peak, end, length, amplitude and integral of seasons.")
@click.option(
    "--threshold",
    metavar="START[,END]",
    help="Share of the amplitude at a season's start and end.  [default: 0.5]",
)
@click.option(
    "--min-amplitude",
    type=float,
    help="The least rise and fall that is a season, beyond the curve's noise.  [default: 0.04 of an index or a range]",
)
@click.option("--trend", is_flag=True, help="The change a year: of the yearly mean, or of each period or season.")
@click.option("--events", is_flag=True, help="Find sudden drops, such as mowing, harvest, clearing, fire and flood.")
@click.option("--since", metavar="DATE", help="Only the events that may lie after this date.")
@click.option("--year-start", metavar="MM-DD", help="The day on which a year starts.  [default: 01-01]")
@click.option("--level", default=0.95, show_default=True, help="Probability of the intervals.")
@click.option("--draws", type=int, metavar="N", help="Joint draws behind each interval.  [default: 100 at level 0.95]")
@options.sharing
@options.quiet
def command(run: str, output: str, **choices: Any) -> None:
    """Write curves of zones, maps of periods, seasons, trends or events.

    Each value has its interval. --zones combines with all the rest, and then OUT is a table. Several summaries asked
    for together share their draws, and each has its name added to OUT: out_periods.nc, out_seasons.nc.
    """
    with console.starting():
        from qmgp_cli.workflow.summarise.api import summarise

    for path in summarise(run, output, **choices):
        click.echo(path)
