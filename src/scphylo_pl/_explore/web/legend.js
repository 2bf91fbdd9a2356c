// The keys to the colours. The entries of clones and samples count their cells, and select them when clicked.

import { cellsWhere, countLabels } from "./cells.js";
import { element, withCommas } from "./data.js";
import { append, appendAction } from "./elements.js";

/** @typedef {import("./data.js").Track} Track */
/** @typedef {import("./state.js").State} State */
/** @typedef {{text: string, colour: string, action: (() => void) | null}} LegendEntry */
/** @typedef {{title: string, entries: LegendEntry[]}} Legend */

// Any further entries of a legend are folded away.
const MOST_OPEN_ENTRIES = 20;

/**
 * Show the legends of the heatmap and of each track.
 * @param {State} state
 */
export function showKey(state) {
  const box = element("key");
  box.replaceChildren();
  for (const legend of legends(state, state.data.cells.tracks)) {
    appendLegend(box, legend);
  }
}

/**
 * @param {State} state
 * @param {Track[]} tracks Tracks of the view of cells.
 * @returns {Legend[]} The legend of the heatmap, and then those of the tracks.
 */
export function legends(state, tracks) {
  const allCells = cellsWhere(state.data, () => true);
  const entries = state.data.keys[state.layer].map(([text, colour]) => ({ text, colour, action: null }));
  const ofTracks = tracks.map((track) => (track.isNumeric ? scaleLegend(track) : groupLegend(state, track, allCells)));
  return [{ title: state.layer, entries }, ...ofTracks];
}

/**
 * @param {Track} track
 * @returns {Legend} An entry for the lowest number, and one for the highest.
 */
function scaleLegend(track) {
  const entries = track.labels.map((text, code) => ({ text, colour: track.colours[code], action: null }));
  return { title: track.name, entries: entries.filter((_, code) => code === 0 || code === entries.length - 1) };
}

/**
 * @param {State} state
 * @param {Track} track
 * @param {number[]} cells
 * @returns {Legend} An entry for each label that any of the cells has, with their number; and one for those without.
 */
export function groupLegend(state, track, cells) {
  const counts = countLabels(state.data, track, cells);
  const codes = [...track.labels.keys(), -1].filter((code) => counts.has(code));
  const entries = codes.map((code) => ({
    text: `${track.labels[code] ?? "none"} (${withCommas(counts.get(code) ?? 0)})`,
    colour: track.colours[code] ?? "#ffffff",
    action: () => state.selectLabel(track, code),
  }));
  return { title: track.name, entries };
}

/**
 * Append a heading, and a coloured square for each entry.
 * @param {HTMLElement} box
 * @param {Legend} legend
 */
export function appendLegend(box, legend) {
  append(box, "h3", legend.title);
  let holder = append(box, "div");
  for (const [index, entry] of legend.entries.entries()) {
    if (index === MOST_OPEN_ENTRIES) {
      holder = append(box, "details");
      append(holder, "summary", `and ${legend.entries.length - index} more`);
    }
    const swatch = appendAction(holder, entry.text, entry.action);
    swatch.className = "swatch";
    swatch.style.setProperty("--colour", entry.colour);
  }
}
