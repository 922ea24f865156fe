"""The run store: a zarr hierarchy that holds a fit's inputs, checkpoints, draws and results.

Read `run` (the root, to read), `writing` (to write, and how a new fit replaces an old one) and `records` (sets of
arrays, saved whole and checked). `formats` opens earlier versions. `durable`, `locks` and `lease` keep it safe from
kills and from other writers.

The root's attributes, in format 3:

    qmgp_format, qmgp_version           what made the store
    config, unset, tile, halo           the settings, those left to the model, and the tiles in pixels
    tile_bytes                          the memory that was set aside for a tile
    outcomes                            each one's `frame` (grid, dates and units), `centre` and `scale`
    covariates, design, geo, flat_at    how covariates and a table's coordinates were read
    auxiliaries                         other sensors' series: their grids, and each image's time, orbit and checksum
    files, digest                       the input's paths and SHA-256
    edition, attempt, restart, revised, changed_since_estimates    what --update and --overwrite have done

A record is a zarr group that is saved whole or not at all: written as `.partial-…`, synced, and renamed. Its attribute
`arrays` lists them, and holds those of up to 4,096 bytes as `hex`. Cubes are [image, y, x] over the tile and its halo,
north first and west first. A table is one row of pixels: its rows, or its sites. The second outcome's arrays end in
`:1`, and so on. The scene's records:

    sample          every so many pixels of the input, as [image, pixel]
    acquisitions    which images are copies, and how much they differ
    table           a table's rows as JSON in `text`; for points, their `sites`; for sites, their `ids` as JSON, and
                    `site_of_row`, `image_of_row` and `day_of_row`
    shared, shared-by-update    the model's estimates
    published       the output that `fill --update` last wrote
    validation      the scores of `validate --run`

A tile's, beside the model's own estimates and checkpoints, such as `chain-C` and a kept draw, `chain-C-field-D`:

    data     `values` exactly as read, NaN in gaps; `masked`; `covariate:NAME`; `companion:NAME`; `auxiliary:N`
    model    what is held fixed, the priors' bounds, and `draws:NAME` of the default model's coefficients
    fill     before blending: `mean`; `sd`, `signal_sd` and `residual`, to 16 bits; `dof`; `cloud` and `doubt` if
             screened; `note:OUTCOME:NAME`; `effect:NAME:mean` and `:sd`; covariance curves; and where images repeat,
             `copied`, `twin` and `signal`. It has no arrays if the tile is wholly masked.

A fit holds `.lock` alone, and the jobs of an array share it. Whoever writes a tile holds `tiles/I/.lock`. `.lock.rw/`
stands in where there is no flock. Dask workers checkpoint and stop when `.lease` goes or changes.
"""

from qmgp_cli.store.formats import FORMAT
from qmgp_cli.store.records import Damaged, Record, Records, WritableRecords
from qmgp_cli.store.run import Overtaken, RunStore

__all__ = ["FORMAT", "Damaged", "Overtaken", "Record", "Records", "RunStore", "WritableRecords"]
