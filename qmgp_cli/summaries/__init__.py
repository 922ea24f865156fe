"""Statistics of series through time, each with an honest interval.

A series is a pixel's, a zone's or a site's, and arrays of them are `[day, series]`. `curves` holds their means and
gives their joint draws, and `intervals` sums up what the draws gave. On those, `periods` takes means and percentiles,
`anomalies` compares them with a baseline, and `seasons` joins `season_finding` and `season_measures`. `extremes` keeps
a draw's roughness out of its highs and lows. `trends` fits a line to any of these over the years. `events` finds sudden
drops in the observations themselves.
"""
