"""Whether a run can be trusted, and what it looks like: `diagnose` and `validate`.

These files read a run store, or fit a cube again, and leave the sums and the pages to `qmgp_cli.validation`.

verdicts             what the engine makes of the tiles, which follows every fit, and their draws
rasters              a run's cubes, read in pieces
diagnose, report     all the findings, and the choice of what their page shows
least_sure           the dates and places to distrust
next_steps           the commands that should follow
excerpt, validate    scores at hidden observations, in a window of a large cube
made_up_haze         the scores of --clean
pages                writes the report, and the page of `view`
"""
