// Handing a file to the user.

import { scene } from "data/scene.js";
import { html } from "dom.js";

/** The browser reads the blob after the click has returned. */
const KEEP_MILLISECONDS = 60_000;

/** Its name is the run's, then the `words`. */
export function download(blob, words, suffix) {
  const stem = [scene.name.replace(/(\.run)?\.zarr$/, ""), ...words].join("_").replace(/[^\p{L}\p{N}_-]+/gu, "-");
  const href = URL.createObjectURL(blob);
  html("a", { href, download: `${stem}.${suffix}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_MILLISECONDS);
}
