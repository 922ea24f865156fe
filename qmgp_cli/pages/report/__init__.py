"""The report of `diagnose`: one HTML page that needs no other file.

`opening` has its first sentences, `figures` draws the exhibits, and `page` lays these out with the tables.
"""

import logging
from importlib import import_module

# Without a writable home, as under cron, matplotlib makes do with a temporary folder and says so at length.
_log = logging.getLogger("matplotlib")
_level = _log.level
_log.setLevel(logging.ERROR)
import_module("matplotlib.figure")
_log.setLevel(_level)
