"""The numerical engine of the papers' models: arrays in, arrays out.

Read `graph` (a mesh compiled for the kernels), `prior` (the meshed process), `conditionals` (a block given the
others), then `gibbs` (sweeps), `linear` and `field` (solves), and `assembly` (sparse factors). Parameters move by
`metropolis`, on a `chart` that is fitted to their `curvature`, with a `truncation` at their limits. The loops are in
`kernels`.
"""
