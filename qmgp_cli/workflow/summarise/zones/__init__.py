"""Every zone's mean series.

A zone's mean is linear in its pixels. So each tile writes its part of the zone's `sums`, for every draw, to a `spool`
on disk, and `series` adds them up. The `areas` that weigh the pixels come from `polygons` or from `labels`.
"""
