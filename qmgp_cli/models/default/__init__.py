"""The default model: each cell from its pixel's other dates and from like pixels of its image, or else from its curve.

Start at `stages`, which leads from a tile's values to each outcome's model, and then read `outcome`.
docs/method/default-model.md has the formulas.

    screen       cloud/ finds it, and `screening` makes `observations` of what is left
    estimate     `estimates` for the whole scene, and `covariates`
    temporal/    the covariance between dates, and how far each date supports it
    spatial/     the covariance within an image, its mesh, and each image solved
    curves/      each pixel through time
    auxiliary/   what other bands and sensors add
    calibration/ the true size of the errors
    kernels/     the compiled loops; on a first run `warm_up` compiles the slowest in a second process
    facade/      what the workflow calls: the engine, its costs and verdict, and fills and draws in the data's units
"""
