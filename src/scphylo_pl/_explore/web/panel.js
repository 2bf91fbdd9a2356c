// The words on the entry under the pointer, and on the selection.

import { cellsInRows, countSinglets, describeCount, groupTracks, rowOfCell } from "./cells.js";
import { appendComparison } from "./comparison.js";
import { columnName, element, valueName, WELL_SUPPORTED } from "./data.js";
import { append, appendAction } from "./elements.js";
import { appendLegend, groupLegend } from "./legend.js";
import { columnsIn, goToColumns } from "./places.js";
import { cladeRows, NO_NODE } from "./state.js";

/** @typedef {import("./state.js").Branch} Branch */
/** @typedef {import("./state.js").State} State */

const MOST_LISTED_CELLS = 5;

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
    parts.push(columnName(data.columns, column));
    parts.push(`${state.layer}: ${valueName(data, state.layer, state.valueAt(row, column))}`);

    const rowWithValues = row - (row % view.step);
    if (rowWithValues !== row) {
      parts.push(`as in ${view.names[rowWithValues]}, which stands for it`);
    }
  }
  return parts.join(" | ");
}

/**
 * Show what is selected: how many cells, of which clones and samples, and what is known of their branch.
 * @param {State} state
 */
export function showSelection(state) {
  const box = element("selection");
  const { data, selection } = state;
  box.replaceChildren();
  if (!selection) {
    const targets = state.view.tree ? "a branch, a clone or a sample" : "a row or a coloured bar";
    append(box, "p", `Click ${targets} to see its cells.`);
    return;
  }

  const { cells, name, branch } = selection;
  const percent = (100 * countSinglets(data, cells)) / (data.cells.names.length - data.doubletSet.size);
  const size = `${describeCount(data, cells)} (${percent.toFixed(1)}%)`;
  append(box, "h3", name ? `${name}: ${size}` : size);
  if (branch) appendSupport(box, branch);
  for (const track of groupTracks(data)) {
    appendLegend(box, { ...groupLegend(state, track, cells), title: `By ${track.name}` });
  }
  if (branch) appendEvents(box, state, branch);
  if (branch && selection.kind === "clade") appendComparison(box, state, cells, sisterCells(state, branch));

  const listed = cells.slice(0, MOST_LISTED_CELLS).map((cell) => data.cells.names[cell]);
  if (cells.length > listed.length) listed.push("...");
  const names = append(box, "p", listed.join(", "));
  names.className = "names";
  const clear = appendAction(append(box, "p"), "\u2715 Clear the selection", () => state.clearSelection());
  clear.id = "clear";
  append(box, "hr");
}

/**
 * Append a branch's support, if it has one.
 * @param {HTMLElement} box
 * @param {Branch} branch
 */
function appendSupport(box, { tree, node }) {
  const support = tree.support[node];
  if (support === null) return;
  const warning = support < WELL_SUPPORTED ? ": this branch is doubtful" : "";
  append(box, "p", `Support ${support.toFixed(2)}${warning}`);
}

/**
 * Append the events of a branch. Each leads to its place.
 * @param {HTMLElement} box
 * @param {State} state
 * @param {Branch} branch
 */
function appendEvents(box, state, { tree, node }) {
  const events = tree.events[node] ?? [];
  append(box, "h3", "Events on this branch");
  if (events.length === 0) append(box, "p", state.data.noEvents);
  const list = append(box, "ul");
  list.id = "events";
  for (const { text, colour, region } of events) {
    const columns = region ? columnsIn(state.data.columns, region) : [];
    const item = append(list, "li");
    item.style.color = colour;
    appendAction(item, text, columns.length ? () => goToColumns(state, text, columns) : null);
  }
}

/**
 * @param {State} state
 * @param {Branch} branch
 * @returns {number[]} The cells of the parent's clade that are not in this one; none for the root.
 */
function sisterCells(state, { view, tree, node }) {
  const parent = tree.parent[node];
  if (parent === NO_NODE) return [];
  const ownRows = cladeRows(tree, node);
  const cellsOfParent = cellsInRows(state.data, view, cladeRows(tree, parent));
  return cellsOfParent.filter((cell) => !ownRows.holds(rowOfCell(view, cell)));
}
