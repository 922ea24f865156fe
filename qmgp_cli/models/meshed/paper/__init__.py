"""The model of Peruzzi, Banerjee and Finley (2022): y = Xβ + Z w + ε, with one meshed field w.

Read `regression` (the data on a mesh), `priors` (the parameters, and the covariance that they make), `model`, and its
base `latent`. An iteration is in `gibbs`: `field_update`, then `covariance_update`, which rests on `noncentring` and
its `tuning`. `collapsed` is the other sampler, `system` the solve for the mean, and `kriging` the field at new
places.
"""
