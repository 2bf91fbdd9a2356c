// How a clade differs from its sister, as strips along the genome and as text that leads to each place.

import { describeCount, groupTracks } from "./cells.js";
import { columnAt, counted, keyEntry, megabases, MISSING, N_VALUES, rowOffset, valueName } from "./data.js";
import { append, appendAction } from "./elements.js";
import { INK } from "./frame.js";
import { groupLegend } from "./legend.js";
import { goToColumns } from "./places.js";

/** @typedef {import("./state.js").State} State */
/** @typedef {{columns: number[], value: number, sisterValue: number}} Difference */

// About this many evenly spaced cells stand for a larger clade.
const TALLIED_CELLS = 200;
const MOST_DIFFERENCES = 100;
const MOST_SISTER_LABELS = 6;
// The size of a strip along the genome, and the length of the ticks between its chromosomes, in its own pixels.
const STRIP_WIDTH = 600;
const STRIP_HEIGHT = 36;
const STRIP_TICK = 8;
const MORE_COLOUR = "#b2182b";
const LESS_COLOUR = "#2166ac";

/** How often some cells have each value in each column of the layer that is shown. */
class Tally {
  /**
   * @param {State} state
   * @param {number[]} cells
   */
  constructor(state, cells) {
    const view = state.data.cells;
    const values = view.layers[state.layer];
    const stride = Math.ceil(cells.length / TALLIED_CELLS);
    this.counts = new Uint16Array(state.nColumns * N_VALUES);
    for (let index = 0; index < cells.length; index += stride) {
      const offset = rowOffset(view, cells[index], state.nColumns);
      for (let column = 0; column < state.nColumns; column++) {
        const value = values[offset + column];
        if (value >= 0) this.counts[column * N_VALUES + value] += 1;
      }
    }
  }

  /**
   * @param {number} column
   * @returns {Uint16Array} The number of cells with each value from 0 up.
   */
  countsIn(column) {
    return this.counts.subarray(column * N_VALUES, (column + 1) * N_VALUES);
  }

  /**
   * @param {number} column
   * @returns {number} The commonest value; -1 if all are missing.
   */
  commonest(column) {
    const counts = this.countsIn(column);
    const highest = counts.reduce((most, count) => Math.max(most, count));
    return highest ? counts.indexOf(highest) : MISSING;
  }

  /**
   * @param {number} column
   * @param {number} value
   * @returns {number} The share of the cells with a value whose value is at least this one.
   */
  shareReaching(column, value) {
    const counts = this.countsIn(column);
    const nReaching = counts.subarray(value).reduce((total, count) => total + count);
    return nReaching / counts.reduce((total, count) => total + count);
  }
}

/**
 * Append who the sister is, the commonest values of both, and where they differ.
 * @param {HTMLElement} box
 * @param {State} state
 * @param {number[]} cells The cells of the clade.
 * @param {number[]} sisterCells The other cells under its parent.
 */
export function appendComparison(box, state, cells, sisterCells) {
  if (cells.length === 0 || sisterCells.length === 0) return;
  const clade = new Tally(state, cells);
  const sister = new Tally(state, sisterCells);
  append(box, "h3", "Against its sister");
  append(box, "p", describeSister(state, sisterCells));
  appendStrip(box, state, "This clade", clade);
  appendStrip(box, state, "Its sister", sister);

  const differences = findDifferences(state, clade, sister);
  if (differences.length === 0) append(box, "p", "Nowhere do most of its cells differ from most of the sister's.");
  const list = append(box, "ul");
  list.id = "differences";
  for (const { columns, value, sisterValue } of differences.slice(0, MOST_DIFFERENCES)) {
    const place = nameColumns(state, columns);
    const values = `${valueName(state.data, state.layer, value)} against ${valueName(state.data, state.layer, sisterValue)}`;
    const item = append(list, "li");
    item.style.color = value > sisterValue ? MORE_COLOUR : LESS_COLOUR;
    appendAction(item, `${place}: ${values}`, () => goToColumns(state, place, columns));
  }
  if (differences.length > MOST_DIFFERENCES) {
    append(list, "li", `and ${counted(differences.length - MOST_DIFFERENCES, "other")}`);
  }
}

/**
 * @param {State} state
 * @param {number[]} cells
 * @returns {string} A sentence with the sister's size, and its clones.
 */
function describeSister(state, cells) {
  const size = `The sister is the rest of the parent's clade: ${describeCount(state.data, cells)}`;
  const [track] = groupTracks(state.data);
  if (!track) return `${size}.`;
  const labels = groupLegend(state, track, cells).entries.map((entry) => entry.text);
  const rest = labels.length > MOST_SISTER_LABELS ? " and others" : "";
  return `${size}, of ${track.name} ${labels.slice(0, MOST_SISTER_LABELS).join(", ")}${rest}.`;
}

/**
 * As in `sp.get.clone_differences`, a column counts only if it parts the cells, and not just their commonest values.
 * @param {State} state
 * @param {Tally} clade
 * @param {Tally} sister
 * @returns {Difference[]} The variants, or the stretches of bins, in which the two differ; the longest first.
 */
function findDifferences(state, clade, sister) {
  const { chr, names } = state.data.columns;
  /** @type {Difference[]} */
  const differences = [];
  /** @type {Difference | null} */
  let open = null;
  for (let column = 0; column < state.nColumns; column++) {
    const value = clade.commonest(column);
    const sisterValue = sister.commonest(column);
    if (names || chr[column] !== chr[column - 1]) open = null;
    if (value === MISSING || sisterValue === MISSING) continue;
    if (open && (open.value !== value || open.sisterValue !== sisterValue)) open = null;

    const higher = Math.max(value, sisterValue);
    const gap = Math.abs(clade.shareReaching(column, higher) - sister.shareReaching(column, higher));
    if (value === sisterValue || gap <= 0.5) continue;
    if (!open) {
      open = { columns: [], value, sisterValue };
      differences.push(open);
    }
    open.columns.push(column);
  }
  return differences.sort((one, other) => other.columns.length - one.columns.length);
}

/**
 * @param {State} state
 * @param {number[]} columns One variant, or bins of one chromosome.
 * @returns {string} The variant's name, or the place as in "chr8:120.0-130.5 Mb".
 */
function nameColumns(state, columns) {
  const { chr, start, end, names } = state.data.columns;
  const first = columns[0];
  const last = columns[columns.length - 1];
  return names ? names[first] : `chr${chr[first]}:${megabases(start[first])}-${megabases(end[last])} Mb`;
}

/**
 * Append a title and a strip of the commonest values, with a tick where each chromosome begins.
 * @param {HTMLElement} box
 * @param {State} state
 * @param {string} title
 * @param {Tally} tally
 */
function appendStrip(box, state, title, tally) {
  const caption = append(box, "p", title);
  caption.className = "caption";
  const canvas = /** @type {HTMLCanvasElement} */ (append(box, "canvas"));
  canvas.width = STRIP_WIDTH;
  canvas.height = STRIP_HEIGHT;
  canvas.title = title;

  const { columns } = state.data;
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  let previousChromosome = "";
  for (let x = 0; x < STRIP_WIDTH; x++) {
    const column = columnAt(columns, (x + 0.5) / STRIP_WIDTH);
    pen.fillStyle = keyEntry(state.data, state.layer, tally.commonest(column)).colour;
    pen.fillRect(x, 0, 1, STRIP_HEIGHT);

    // Variants are in the order of their branches, so their chromosomes are not marked.
    const chromosome = columns.chr[column];
    if (!columns.names && chromosome !== previousChromosome) {
      pen.fillStyle = INK;
      pen.fillRect(x, 0, 1, STRIP_TICK);
    }
    previousChromosome = chromosome;
  }
}
