// Small sums.

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const range = (count) => Array.from({ length: count }, (_, index) => index);
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** The greatest of 1, 2 and 5 times a power of ten that is no more than `most`. */
export function roundDown(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((factor) => factor * power <= most) ?? 1);
}

/** The least and the greatest of those values that are numbers. */
export function extent(values) {
  const numbers = values.filter(Number.isFinite);
  return numbers.length ? [numbers.reduce((a, b) => Math.min(a, b)), numbers.reduce((a, b) => Math.max(a, b))] : null;
}

/** The index, below `count`, whose cost is least. */
export function cheapest(count, costOf) {
  let best = { index: 0, cost: Infinity };
  for (let index = 0; index < count; index++) {
    const cost = costOf(index);
    if (cost < best.cost) best = { index, cost };
  }
  return best.index;
}

/** The value at a fractional index of two or more, in a straight line between them and beyond their ends. */
export function valueAt(values, index) {
  const before = clamp(Math.floor(index), 0, values.length - 2);
  return values[before] + (index - before) * (values[before + 1] - values[before]);
}

/** The inverse of `valueAt`, for values that ascend. */
export function indexAt(values, value) {
  let before = 0;
  let after = values.length - 1;
  while (after - before > 1) {
    const middle = (before + after) >> 1;
    if (values[middle] <= value) before = middle;
    else after = middle;
  }
  return before + (value - values[before]) / (values[after] - values[before] || 1);
}
