"""The page of `qmgp view`: one HTML file that needs no server and no network.

`packing.py` makes the numbers small, and `page.py` puts them into `page.html`, with `style.css` and the scripts.
Those are plain modules, which import each other by their paths under `scripts/`. Start with `main.js`.

data/        the scene, its cubes and its places, unpacked
state.js     what is being looked at; `actions.js` changes it, and `address.js` keeps it in the address
maps/        the three maps, on canvases
charts/      the slider and the chart, in SVG
controls/    gestures, keys and buttons, and saving as CSV or PNG

No chart library is used. One would draw the grid and the bands, but the symbols, the marks, the uneven axis, the
pinch and the calendar would each be a plug-in as long as the code that does it here.
"""
