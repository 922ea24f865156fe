// Finding and making elements. A string among the children is always text, and never markup.

export const byId = (id) => document.getElementById(id);

export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat(Infinity).filter(Boolean));
  return element;
}

/** Replace what a chart holds. With a viewBox, it shrinks to fit a sheet of paper. */
export function redraw(chart, ...children) {
  chart.replaceChildren();
  chart.style.setProperty("--drawn-width", `${chart.clientWidth}px`);
  filled(chart, { viewBox: `0 0 ${chart.clientWidth} ${chart.clientHeight}` }, children);
}
