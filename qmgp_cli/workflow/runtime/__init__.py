"""Running on a shared machine or a cluster.

`resources` keeps a process to its threads and memory, `stopping` turns signals and deadlines into checkpoints, and
`progress` tells the user how long is left. `workers` shares out the work: among the jobs of an array or, through
`cluster`, among Dask's workers, which run `worker`.
"""
