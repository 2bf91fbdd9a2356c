// The data that Python put in the page, and what can be read off it.

/**
 * @typedef {object} Tree Nodes in preorder; the rows under node v run from start[v] to stop[v].
 * @property {number[]} parent
 * @property {number[]} x From 0 to 1.
 * @property {number[]} y In rows.
 * @property {number[]} start
 * @property {number[]} stop
 * @property {number[]} next The first node after v's clade.
 * @property {(number | null)[]} support
 * @property {Record<string, [string, string][]>} events The text and the colour of each, by node.
 *
 * @typedef {object} Track A column of `obs`.
 * @property {string} name
 * @property {string[]} labels
 * @property {string[]} colours
 * @property {number[]} codes For each row, its label; -1 if it has none.
 * @property {boolean} isNumeric
 *
 * @typedef {object} View The rows are cells, or clones.
 * @property {string[]} names
 * @property {Tree | null} tree
 * @property {Track[]} tracks
 * @property {number} step One row in so many has its values in the page.
 * @property {Record<string, string>} packed Each layer's values, deflated and in base 64.
 * @property {Record<string, Int8Array>} layers
 * @property {number[] | null} cloneOf For the view of clones, the row of each cell; -1 if it has none.
 *
 * @typedef {object} Columns Bins, or variants.
 * @property {string[]} chr
 * @property {number[]} start
 * @property {number[]} end
 * @property {string[] | null} names Those of the variants.
 * @property {number[]} edges Where each begins on an axis from 0 to 1, and where the last ends.
 *
 * @typedef {object} Data
 * @property {View} cells
 * @property {View | null} clones
 * @property {Columns} columns
 * @property {[string, string][]} key The label and the colour of the values from -1 up.
 * @property {[string, string, number, number][]} genes
 * @property {string} noEvents Why a branch may list no events.
 */

/** @returns {Promise<Data>} */
export async function loadData() {
  /** @type {Data} */
  const data = JSON.parse(element("data").textContent ?? "");
  for (const view of [data.cells, data.clones]) {
    if (!view) continue;
    view.layers = {};
    for (const [name, packed] of Object.entries(view.packed)) view.layers[name] = await inflate(packed);
  }
  return data;
}

/** @param {string} packed */
async function inflate(packed) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Int8Array(await new Response(stream).arrayBuffer());
}

/** @param {string} id */
export function element(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`The page lacks #${id}.`);
  return found;
}

/**
 * The column at a place on the axis.
 * @param {Columns} columns
 * @param {number} place
 */
export function columnAt(columns, place) {
  let [low, high] = [0, columns.chr.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (columns.edges[middle] <= place) low = middle;
    else high = middle - 1;
  }
  return low;
}

/**
 * @param {Columns} columns
 * @param {number} column
 */
export function placeName(columns, column) {
  if (columns.names) return columns.names[column];
  return `chr${columns.chr[column]}:${count(columns.start[column])}-${count(columns.end[column])}`;
}

/** @param {number} value */
export function count(value) {
  return value.toLocaleString("en");
}

/**
 * The commonest value in each column among some rows; -1 where all are missing.
 * @param {View} view
 * @param {Int8Array} values
 * @param {number} width
 * @param {[number, number][]} runs
 */
export function consensus(view, values, width, runs) {
  const most = 200;
  const tallies = new Uint16Array(width * 128);
  const commonest = new Int8Array(width).fill(-1);
  const stride = Math.ceil(runs.reduce((total, [start, stop]) => total + stop - start, 0) / most);
  for (const [start, stop] of runs) {
    for (let row = start; row < stop; row += stride) {
      const offset = Math.floor(row / view.step) * width;
      for (let column = 0; column < width; column++) {
        const value = values[offset + column];
        if (value < 0) continue;
        const seen = ++tallies[column * 128 + value];
        if (commonest[column] < 0 || seen > tallies[column * 128 + commonest[column]]) commonest[column] = value;
      }
    }
  }
  return commonest;
}
