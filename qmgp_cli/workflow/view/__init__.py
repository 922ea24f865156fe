"""What the page of `qmgp view` is given. `qmgp_cli.pages.viewer` packs it and draws it.

scene       the whole of it, thinned until it fits in an email
geography   coordinates, and longitude and latitude
zones       their outlines and their curves
marks       seasons and events
summaries   how both ask `summarise`
sensors     the auxiliary series, at the pixels and over the zones
"""
