"""Sudden drops, such as mowing, harvest, clearing, fire and flood, each with its probability.

They are found in the observations, since a fill smooths them. Start at `detector`. Its `switching` filter weighs a drop
against haze and against the usual `course` of the year. `gathering` makes events of that, and `yearly` counts them.
"""
