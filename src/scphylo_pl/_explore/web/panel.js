// The words beside the picture: the key, the entry under the pointer, and the selection. Names are only ever text.

import { columnAt, consensus, count, element, placeName } from "./data.js";
import { SURE } from "./draw.js";

/** @typedef {import("./state.js").State} State */

/** @type {(parent: HTMLElement, tag: string, text: string, colour?: string) => HTMLElement} */
function add(parent, tag, text, colour) {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  if (colour) child.style.color = colour;
  return child;
}

/** @param {State} state */
export function showKey(state) {
  const [box, most] = [element("key"), 40];
  box.replaceChildren();
  /** @type {(title: string, entries: string[][]) => void} */
  const list = (title, entries) => {
    add(box, "h3", title);
    for (const [label, colour] of entries.slice(0, most)) add(box, "span", label).style.setProperty("--colour", colour);
    if (entries.length > most) add(box, "p", `and ${entries.length - most} more`);
  };
  list(state.layer, state.data.key);
  for (const { name, labels, colours, isNumeric } of state.view.tracks) {
    const entries = labels.map((label, i) => [label, colours[i]]);
    list(name, isNumeric ? entries.filter((_, i) => i === 0 || i === entries.length - 1) : entries);
  }
}

/** @type {(state: State, row: number, column: number) => string} */
export function describe(state, row, column) {
  const { view, data } = state;
  const parts = [
    view.names[row],
    ...view.tracks.map(({ name, labels, codes }) => `${name}: ${labels[codes[row]] ?? "none"}`),
  ];
  if (column >= 0) {
    const value = state.valueAt(row, column);
    const shown = row - (row % view.step);
    parts.push(placeName(data.columns, column));
    parts.push(`${state.layer}: ${value < 0 || data.columns.names ? data.key[value + 1][0] : value}`);
    if (shown !== row) parts.push(`as in ${view.names[shown]}, which stands for it`);
  }
  return parts.join(" | ");
}

/** @param {State} state */
export function showSelection(state) {
  const [box, { tree }, { node }] = [element("selection"), state.view, state];
  box.replaceChildren();
  if (!state.selected) {
    add(box, "p", tree ? "Click a branch to see its cells and events." : "Click a row to select it.");
    return;
  }
  const cells = state.selectedCells();
  const share = (100 * cells.length) / state.data.cells.names.length;
  add(box, "h3", `${count(cells.length)} cell${cells.length === 1 ? "" : "s"} (${share.toFixed(1)}%)`);
  if (tree && node >= 0) {
    const [support, above, events] = [tree.support[node], tree.parent[node], tree.events[node] ?? []];
    if (support !== null)
      add(box, "p", `Support ${support.toFixed(2)}${support < SURE ? ": this branch is doubtful" : ""}`);
    if (above >= 0) {
      const [start, stop] = state.selected;
      compare(box, state, [start, stop], [tree.start[above], tree.stop[above]]);
    }
    add(box, "h3", "Events on this branch");
    if (!events.length) add(box, "p", state.data.noEvents);
    const list = add(box, "ul", "");
    for (const [text, colour] of events) add(list, "li", text, colour);
  }
  add(box, "p", cells.slice(0, 5).join(", ") + (cells.length > 5 ? ", ..." : "")).className = "names";
}

/**
 * The commonest values of a clade and of the rest of its parent's rows, and where they differ.
 * @type {(box: HTMLElement, state: State, own: [number, number], parent: [number, number]) => void}
 */
function compare(box, state, [start, stop], [first, last]) {
  const [{ key }, { view, layer, width }] = [state.data, state];
  /** @param {number} value */
  const colour = (value) => key[Math.min(value + 1, key.length - 1)][1];
  const own = consensus(view, view.layers[layer], width, [[start, stop]]);
  strip(box, state, "This clade", (column) => colour(own[column]));
  if (stop - start === last - first) return;
  const sister = consensus(view, view.layers[layer], width, [
    [first, start],
    [stop, last],
  ]);
  strip(box, state, "Its sister", (column) => colour(sister[column]));
  strip(box, state, "More (red) or less (blue) than its sister", (column) => {
    const change = Math.min(own[column], sister[column]) < 0 ? 0 : own[column] - sister[column];
    return ["#2166ac", "#f2f2f2", "#b2182b"][1 + Math.sign(change)];
  });
}

/** @type {(box: HTMLElement, state: State, title: string, colourOf: (column: number) => string) => void} */
function strip(box, state, title, colourOf) {
  const { columns } = state.data;
  add(box, "p", title).className = "caption";
  const canvas = /** @type {HTMLCanvasElement} */ (add(box, "canvas", ""));
  [canvas.width, canvas.height, canvas.title] = [600, 36, title];
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  for (let x = 0, previous = ""; x < canvas.width; x++) {
    const column = columnAt(columns, (x + 0.5) / canvas.width);
    pen.fillStyle = colourOf(column);
    pen.fillRect(x, 0, 1, canvas.height);
    pen.fillStyle = "#333333";
    if (!columns.names && columns.chr[column] !== previous) pen.fillRect(x, 0, 1, 8);
    previous = columns.chr[column];
  }
}
