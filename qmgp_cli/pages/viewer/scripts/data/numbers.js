// Unpacking the numbers that `pack` in packing.py wrote.

const CODE_ARRAYS = { 1: Uint8Array, 2: Uint16Array, 4: Uint32Array };

/** A long list of rounded numbers, some of which may be missing. */
class Numbers {
  constructor(codes, base, exponent) {
    this.codes = codes;
    this.base = base;
    this.step = 10 ** exponent;
    this.decimals = Math.min(Math.max(-exponent, 0), 20);
  }

  /** NaN where there is none. */
  at(index) {
    const code = this.codes[index];
    return code ? (this.base + code) * this.step : NaN;
  }

  /** Each index at which this whole number stands. */
  *indicesOf(number) {
    const code = number - this.base;
    for (let index = this.codes.indexOf(code); index >= 0; index = this.codes.indexOf(code, index + 1)) yield index;
  }

  /** A value as plain text, to no more digits than these have. */
  spell(value) {
    return value.toFixed(this.decimals).replace(/^-(?=[0.]*$)/, "");
  }

  /** The same for the eye, with a true minus sign. */
  format(value) {
    return this.spell(value).replace("-", "−");
  }
}

async function inflate(text) {
  const characters = atob(text);
  const deflated = new Uint8Array(characters.length);
  for (let i = 0; i < deflated.length; i++) deflated[i] = characters.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpack({ base, exponent, bytes, codes: text }) {
  const planes = await inflate(text);
  const codes = new CODE_ARRAYS[bytes](planes.length / bytes);
  for (let plane = 0; plane < bytes; plane++) {
    const start = plane * codes.length;
    for (let i = 0; i < codes.length; i++) codes[i] |= planes[start + i] << (8 * plane);
  }
  return new Numbers(codes, base, exponent);
}

/** `tree`, with `Numbers` in place of all that is packed in it, at any depth. */
export async function unpackAll(tree) {
  if (typeof tree.codes === "string") return unpack(tree);
  for (const [key, branch] of Object.entries(tree)) {
    if (branch instanceof Object) tree[key] = await unpackAll(branch);
  }
  return tree;
}
