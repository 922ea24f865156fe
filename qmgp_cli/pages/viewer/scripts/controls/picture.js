// Saving what the screen shows as a PNG: its maps, charts and words where they lie, without the controls.

import { download } from "controls/download.js";
import { scene } from "data/scene.js";

const SHARPNESS = 2;
const MARGIN = 10;
/** An SVG that is drawn as an image has no style sheet, so each element takes these along. */
const SVG_STYLES = "color fill stroke stroke-width stroke-dasharray stroke-linecap opacity font-family font-size".split(" ");

export async function savePicture({ cube, date }) {
  const main = document.querySelector("main");
  const box = main.getBoundingClientRect();
  const [width, height] = [box.width, box.height].map((side) => SHARPNESS * (side + 2 * MARGIN));
  const context = new OffscreenCanvas(width, height).getContext("2d");
  context.fillStyle = getComputedStyle(document.body).backgroundColor;
  context.fillRect(0, 0, width, height);
  context.scale(SHARPNESS, SHARPNESS);
  context.translate(MARGIN - box.left, MARGIN - box.top);
  await Promise.all(draw(context, main));
  download(await context.canvas.convertToBlob(), [cube.name, scene.dates[date]], "png");
}

/** Draw an element and all within it. Returns the drawings that are still under way. */
function draw(context, element) {
  const box = element.getBoundingClientRect();
  const style = getComputedStyle(element);
  if (element.matches(".control, details:not([open]) > p") || !box.width || style.visibility === "hidden") return [];
  const put = (image) => context.drawImage(image, box.x, box.y, box.width, box.height);
  context.fillStyle = style.backgroundColor;
  context.fillRect(box.x, box.y, box.width, box.height);
  if (element.matches("svg")) return [imageOf(element, box).then(put)];
  if (element.matches("canvas")) put(element);

  context.save();
  const frame = new Path2D();
  frame.rect(box.x, box.y, box.width, box.height);
  if (style.overflow !== "visible") context.clip(frame);
  Object.assign(context, { font: `${style.fontWeight} ${style.fontSize} ${style.fontFamily}`, fillStyle: style.color });
  if (element.matches("select")) context.fillText(element.value, box.x, box.y + 0.7 * box.height);
  for (const node of element.childNodes) {
    if (node instanceof Text) drawWords(context, node);
  }
  const drawings = [...element.children].flatMap((child) => draw(context, child));
  context.restore();
  return drawings;
}

/** One at a time, since a text may run over several lines. */
function drawWords(context, node) {
  for (const { 0: word, index } of node.data.matchAll(/\S+/g)) {
    const range = new Range();
    range.setStart(node, index);
    range.setEnd(node, index + word.length);
    const [box] = range.getClientRects();
    if (box) context.fillText(word, box.left, box.top + context.measureText(word).fontBoundingBoxAscent);
  }
}

async function imageOf(chart, { width, height }) {
  const copy = chart.cloneNode(true);
  const copies = copy.querySelectorAll("*");
  chart.querySelectorAll("*").forEach((original, index) => {
    const style = getComputedStyle(original);
    for (const name of SVG_STYLES) copies[index].style.setProperty(name, style.getPropertyValue(name));
  });
  copy.setAttribute("width", SHARPNESS * width);
  copy.setAttribute("height", SHARPNESS * height);
  const image = new Image();
  image.src = `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(copy))}`;
  await image.decode();
  return image;
}
