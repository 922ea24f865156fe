// Start here. Each part watches the state and draws itself; the controls call the actions, which update the state.

import { followAddress } from "address.js";
import { setUpSeries } from "charts/series.js";
import { drawKey } from "charts/symbols.js";
import { setUpTimeline } from "charts/timeline.js";
import { setUpKeyboard } from "controls/keyboard.js";
import { setUpList } from "controls/list.js";
import { setUpToolbars } from "controls/toolbars.js";
import { IS_ONE_IMAGE } from "data/scene.js";
import { byId } from "dom.js";
import { setUpMaps } from "maps/maps.js";
import { openingView } from "opening.js";
import { drawAll, state } from "state.js";

Object.assign(state, openingView());
followAddress();

// The words come first, since the pictures take the room that those leave.
setUpToolbars();
setUpList();
setUpMaps();
if (!IS_ONE_IMAGE) setUpTimeline();
setUpSeries();
setUpKeyboard();
drawKey();

byId("waiting").remove();
byId("page").hidden = false;
drawAll();
const sizes = new ResizeObserver(drawAll);
sizes.observe(byId("maps"));
sizes.observe(byId("series"));
