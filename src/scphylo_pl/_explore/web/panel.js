// The words beside the picture: the key, the entry under the pointer, and the selection. Names are only ever text.

import { columnAt, columnName, consensus, counted, element, keyEntry, MISSING, WELL_SUPPORTED } from "./data.js";
import { INK } from "./frame.js";
import { Range } from "./range.js";
import { cladeRows, NO_NODE } from "./state.js";

/** @typedef {import("./data.js").Track} Track */
/** @typedef {import("./data.js").Tree} Tree */
/** @typedef {import("./state.js").State} State */
/** @typedef {[label: string, colour: string]} LegendEntry */

const MOST_LEGEND_ENTRIES = 40;
const MOST_LISTED_CELLS = 5;
// The size of a strip along the genome, and the length of the ticks between its chromosomes, in its own pixels.
const STRIP_WIDTH = 600;
const STRIP_HEIGHT = 36;
const STRIP_TICK = 8;
// The colours of a clade's difference from its sister.
const MORE_COLOUR = "#b2182b";
const LESS_COLOUR = "#2166ac";
const SAME_COLOUR = "#f2f2f2";

/**
 * Append an element that holds some text.
 * @param {HTMLElement} parent
 * @param {string} tag
 * @param {string} text
 * @returns {HTMLElement} The new element.
 */
function append(parent, tag, text = "") {
  const child = document.createElement(tag);
  child.textContent = text;
  return parent.appendChild(child);
}

/**
 * Show the legends of the heatmap and of each track.
 * @param {State} state
 */
export function showKey(state) {
  const box = element("key");
  box.replaceChildren();
  appendLegend(box, state.layer, state.data.key);
  for (const track of state.view.tracks) {
    appendLegend(box, track.name, trackLegend(track));
  }
}

/**
 * @param {Track} track
 * @returns {LegendEntry[]} An entry for each category, or for the lowest and the highest number.
 */
function trackLegend(track) {
  /** @type {LegendEntry[]} */
  const entries = track.labels.map((label, code) => [label, track.colours[code]]);
  if (!track.isNumeric) return entries;
  return entries.filter((_, code) => code === 0 || code === entries.length - 1);
}

/**
 * Append a heading and a coloured square for each entry. Of too many, the rest are counted.
 * @param {HTMLElement} box
 * @param {string} title
 * @param {LegendEntry[]} entries
 */
function appendLegend(box, title, entries) {
  append(box, "h3", title);
  for (const [label, colour] of entries.slice(0, MOST_LEGEND_ENTRIES)) {
    const entry = append(box, "span", label);
    entry.style.setProperty("--colour", colour);
  }
  if (entries.length > MOST_LEGEND_ENTRIES) {
    append(box, "p", `and ${entries.length - MOST_LEGEND_ENTRIES} more`);
  }
}

/**
 * @param {State} state
 * @param {number} row
 * @param {number | null} column The column; null for a place beside the heatmap.
 * @returns {string} One line with the row's name and tracks, and with the column's place and value.
 */
export function describeEntry(state, row, column) {
  const { view, data } = state;
  const parts = [view.names[row]];
  for (const track of view.tracks) {
    const label = track.labels[track.codes[row]] ?? "none";
    parts.push(`${track.name}: ${label}`);
  }

  if (column !== null) {
    const value = state.valueAt(row, column);
    // A copy number is given exactly, also where the key has one entry for all high ones.
    const isCopyNumber = !data.columns.names && value !== MISSING;
    parts.push(columnName(data.columns, column));
    parts.push(`${state.layer}: ${isCopyNumber ? value : keyEntry(data, value).label}`);

    const rowWithValues = row - (row % view.step);
    if (rowWithValues !== row) {
      parts.push(`as in ${view.names[rowWithValues]}, which stands for it`);
    }
  }
  return parts.join(" | ");
}

/**
 * Show how many cells are selected, what is known of their branch, and their first names.
 * @param {State} state
 */
export function showSelection(state) {
  const box = element("selection");
  const { tree } = state.view;
  box.replaceChildren();
  if (!state.selectedRows) {
    append(box, "p", tree ? "Click a branch to see its cells and events." : "Click a row to select it.");
    return;
  }

  const cells = state.selectedCells();
  const percent = (100 * cells.length) / state.data.cells.names.length;
  append(box, "h3", `${counted(cells.length, "cell")} (${percent.toFixed(1)}%)`);
  if (tree && state.selectedNode !== NO_NODE) {
    appendBranch(box, state, tree, state.selectedNode);
  }

  const listed = cells.slice(0, MOST_LISTED_CELLS);
  if (cells.length > listed.length) listed.push("...");
  const names = append(box, "p", listed.join(", "));
  names.className = "names";
}

/**
 * Append a branch's support, the profile of its clade beside that of its sister, and its events.
 * @param {HTMLElement} box
 * @param {State} state
 * @param {Tree} tree
 * @param {number} node
 */
function appendBranch(box, state, tree, node) {
  const support = tree.support[node];
  if (support !== null) {
    const warning = support < WELL_SUPPORTED ? ": this branch is doubtful" : "";
    append(box, "p", `Support ${support.toFixed(2)}${warning}`);
  }

  const parent = tree.parent[node];
  if (parent !== NO_NODE) {
    appendComparison(box, state, cladeRows(tree, node), cladeRows(tree, parent));
  }

  const events = tree.events[node] ?? [];
  append(box, "h3", "Events on this branch");
  if (events.length === 0) append(box, "p", state.data.noEvents);
  const list = append(box, "ul");
  for (const [text, colour] of events) {
    const item = append(list, "li", text);
    item.style.color = colour;
  }
}

/**
 * Append strips with the commonest values of a clade and of its sister, and with where they differ.
 * The sister is all the rest of the parent's rows.
 * @param {HTMLElement} box
 * @param {State} state
 * @param {Range} rows The rows of the clade.
 * @param {Range} parentRows The rows of its parent's clade.
 */
function appendComparison(box, state, rows, parentRows) {
  const { data, view, layer, nColumns } = state;
  const clade = consensus(view, layer, nColumns, [rows]);
  appendStrip(box, state, "This clade", (column) => keyEntry(data, clade[column]).colour);

  const hasSister = rows.size < parentRows.size;
  if (!hasSister) return;
  const rowsAbove = new Range(parentRows.start, rows.start);
  const rowsBelow = new Range(rows.stop, parentRows.stop);
  const sister = consensus(view, layer, nColumns, [rowsAbove, rowsBelow]);
  appendStrip(box, state, "Its sister", (column) => keyEntry(data, sister[column]).colour);

  const title = "More (red) or less (blue) than its sister";
  appendStrip(box, state, title, (column) => differenceColour(clade[column], sister[column]));
}

/**
 * @param {number} cladeValue
 * @param {number} sisterValue
 * @returns {string} The colour that says whether the clade has more or less than its sister.
 */
function differenceColour(cladeValue, sisterValue) {
  if (cladeValue === MISSING || sisterValue === MISSING || cladeValue === sisterValue) return SAME_COLOUR;
  return cladeValue > sisterValue ? MORE_COLOUR : LESS_COLOUR;
}

/**
 * Append a title and a strip along all columns, with a tick where each chromosome begins.
 * @param {HTMLElement} box
 * @param {State} state
 * @param {string} title
 * @param {(column: number) => string} colourOf
 */
function appendStrip(box, state, title, colourOf) {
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
    pen.fillStyle = colourOf(column);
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
