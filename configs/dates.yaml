# A graph over dates: each has its own variance, range and noise, and a correlation with the date before it.
# That makes over 60 parameters on the sample's 13 dates, which take some minutes.
#   qmgp fill configs/dates.yaml -o filled.nc
input:
  path: ../sample_data/patch.nc
  variable: ndvi
model:
  graph: ar1  # `ar2` ties each date to the two before it
  covariance: exponential  # left out, each date's smoothness is chosen from its data
