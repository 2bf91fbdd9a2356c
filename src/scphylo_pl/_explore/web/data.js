// The data that Python put in the page, and what can be read off it.

/**
 * @typedef {object} Tree A tree with its nodes in preorder. Each list has one entry for each node.
 * @property {number[]} parent The node's parent; -1 for the root.
 * @property {number[]} x The node's distance from the root, from 0 to 1.
 * @property {number[]} y The node's place, in rows.
 * @property {number[]} start The first row of the node's clade.
 * @property {number[]} stop The row after the last of its clade.
 * @property {number[]} next The first node after its clade.
 * @property {(number | null)[]} support The support of its branch, from 0 to 1; null if it is unknown.
 * @property {Record<string, BranchEvent[]>} events The events of each node that has any.
 *
 * @typedef {{chr: string, start: number, end: number}} Region The first and the last base of a stretch.
 * @typedef {{text: string, colour: string, region: Region | null}} BranchEvent
 * @typedef {[name: string, chr: string, start: number, end: number]} NamedStretch
 *
 * @typedef {object} Track A column of `obs`.
 * @property {string} name
 * @property {string[]} labels Its categories, or its distinct numbers in rising order.
 * @property {string[]} colours The colour of each label.
 * @property {number[]} codes For each row, the position of its label; -1 if it has none.
 * @property {boolean} isNumeric
 *
 * @typedef {object} View The picture with a row for each cell, or for each clone.
 * @property {string[]} names The name of each row.
 * @property {Tree | null} tree
 * @property {Track[]} tracks
 * @property {number} step One row in so many has its values in the page, and stands for those that follow it.
 * @property {Record<string, string>} packed Each layer's values, deflated and in base 64.
 * @property {Record<string, Int8Array>} layers Each layer's values row by row, which `loadData` unpacks.
 * @property {number[] | null} cloneOf For the view of clones, the row of each cell; -1 if it has none.
 *
 * @typedef {object} Columns The bins, or the variants. Each list has one entry for each column.
 * @property {string[]} chr The column's chromosome.
 * @property {number[]} start Its first base.
 * @property {number[]} end Its last base.
 * @property {string[] | null} names The variants' names; null for bins.
 * @property {number[]} edges Where each begins on an axis from 0 to 1, and then where the last ends.
 *
 * @typedef {object} Data
 * @property {View} cells
 * @property {View | null} clones
 * @property {Columns} columns
 * @property {Record<string, [label: string, colour: string][]>} keys Each layer's legend, from -1 for missing up.
 * @property {number[]} doublets The rows of the cells that are probably two.
 * @property {Set<number>} doubletSet The same rows, which `loadData` puts in a set.
 * @property {NamedStretch[]} genes
 * @property {NamedStretch[]} bands The bands of the chromosomes, with names like "q24.1".
 * @property {{noun: string, reason: string, names: string[]}[]} removed The cells and variants that filters removed.
 * @property {string} noEvents What to say of a branch that lists no events.
 */

export const MISSING = -1;
// Values are signed bytes, so those that are not missing run from 0 to 127.
export const N_VALUES = 128;
// A branch with less support is shown as doubtful.
export const WELL_SUPPORTED = 0.9;

/** @returns {Promise<Data>} The page's data, with the layers of each view unpacked. */
export async function loadData() {
  /** @type {Data} */
  const data = JSON.parse(element("data").textContent ?? "");
  data.doubletSet = new Set(data.doublets);
  for (const view of [data.cells, data.clones]) {
    if (!view) continue;
    view.layers = {};
    for (const [name, packed] of Object.entries(view.packed)) {
      view.layers[name] = await unpack(packed);
    }
  }
  return data;
}

/**
 * @param {string} packed Deflated bytes in base 64.
 * @returns {Promise<Int8Array>} The values that they hold.
 */
async function unpack(packed) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) {
    bytes[i] = text.charCodeAt(i);
  }
  const inflated = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(inflated).arrayBuffer();
  return new Int8Array(buffer);
}

/**
 * @param {string} id
 * @returns {HTMLElement} The element of the page with that id, which must exist.
 */
export function element(id) {
  const match = document.getElementById(id);
  if (!match) throw new Error(`The page lacks #${id}.`);
  return match;
}

/**
 * @param {Columns} columns
 * @param {number} place A place on the axis from 0 to 1.
 * @returns {number} The column at that place, found by binary search.
 */
export function columnAt(columns, place) {
  let low = 0;
  let high = columns.chr.length - 1;
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (columns.edges[middle] <= place) {
      low = middle;
    } else {
      high = middle - 1;
    }
  }
  return low;
}

/**
 * @param {Columns} columns
 * @param {number} column
 * @returns {string} The variant's name, or the bin's place, as in "chr8:1-500,000".
 */
export function columnName(columns, column) {
  if (columns.names) return columns.names[column];
  const start = withCommas(columns.start[column]);
  const end = withCommas(columns.end[column]);
  return `chr${columns.chr[column]}:${start}-${end}`;
}

/**
 * @param {Data} data
 * @param {string} layer
 * @param {number} value A value of that layer, from -1 up.
 * @returns {{label: string, colour: string}} Its entry in the key. The last entry stands for all higher values too.
 */
export function keyEntry(data, layer, value) {
  const key = data.keys[layer];
  const [label, colour] = key[Math.min(value - MISSING, key.length - 1)];
  return { label, colour };
}

/**
 * @param {Data} data
 * @param {string} layer
 * @param {number} value
 * @returns {string} The value in words. A copy number is exact, also where the key has one entry for all high ones.
 */
export function valueName(data, layer, value) {
  const isCopyNumber = !data.columns.names && value !== MISSING;
  return isCopyNumber ? String(value) : keyEntry(data, layer, value).label;
}

/**
 * @param {View} view
 * @param {number} row
 * @param {number} nColumns
 * @returns {number} Where the values that stand for the row begin in each of the view's layers.
 */
export function rowOffset(view, row, nColumns) {
  return Math.floor(row / view.step) * nColumns;
}

/**
 * @param {number} count
 * @param {string} noun
 * @returns {string} The number with its noun, as in "1 cell" and "1,200 cells".
 */
export function counted(count, noun) {
  return count === 1 ? `1 ${noun}` : `${withCommas(count)} ${noun}s`;
}

/**
 * @param {number} value
 * @returns {string} The number with commas between its thousands.
 */
export function withCommas(value) {
  return value.toLocaleString("en");
}

/**
 * @param {number} bases
 * @returns {string} The position in megabases, with one decimal.
 */
export function megabases(bases) {
  return (bases / 1e6).toFixed(1);
}
