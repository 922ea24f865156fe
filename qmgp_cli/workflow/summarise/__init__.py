"""`qmgp summarise`: periods, seasons, trends and events of a finished run, for its pixels or for zones.

Start at `api`. `options` checks what is asked, and chooses from `kinds`, which say what is computed on a series, with
the `dates` that they need. A `task` holds all that. `by_pixel` gives them each pixel's series, and `zones` each zone's;
the papers' models have only whole `draws`. `rasters` and `tables` hold the results, and `objects` takes a notebook's
arrays in place of files.
"""
