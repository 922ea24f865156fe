"""The commands' work, from files to files. Start with `api`, whose functions call the rooms in turn.

`inputs` opens the data, `planning` cuts it into tiles, and `fit` fills a run store, to which `run` gives its meaning.
`predict` and `summarise` write results from a store, `assess` judges it, and `view` shows it. `runtime` has threads,
signals, progress and Dask.
"""
