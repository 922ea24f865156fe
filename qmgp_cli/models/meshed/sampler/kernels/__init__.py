"""The compiled loops. Each has a slow reference in the tests.

Read `batches`, `products` and `stencil` (A w), then `lanes`, `block_cholesky` and `sweeping` (a block's Gibbs step),
and as needed `rows` (Z w), `filtering` and `backward` (the filter), `dense` (windows), `normals`, `vectors` and
`running` (a chain's summaries).
"""
