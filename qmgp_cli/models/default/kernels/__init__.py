"""The default model's compiled loops. Each has a slow reference in the tests.

`series`, `line` and `smoother` run over a pixel's dates, `kriging` and `pairwise` within an image, and `drawing` from
day to day. `sweeping` inverts many small matrices.
"""
