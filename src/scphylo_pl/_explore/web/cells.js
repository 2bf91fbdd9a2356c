// Sets of cells, and how they are counted. A cell is known by its row in the view of cells, and a set is in rising order.

import { counted } from "./data.js";
import { Range } from "./range.js";

/** @typedef {import("./data.js").Data} Data */
/** @typedef {import("./data.js").Track} Track */
/** @typedef {import("./data.js").View} View */

/**
 * @param {Data} data
 * @param {(cell: number) => boolean} isWanted
 * @returns {number[]} The cells that are wanted.
 */
export function cellsWhere(data, isWanted) {
  return [...data.cells.names.keys()].filter(isWanted);
}

/**
 * @param {View} view
 * @param {number} cell
 * @returns {number} The row of the view that holds the cell; -1 if none does.
 */
export function rowOfCell(view, cell) {
  return view.cloneOf ? view.cloneOf[cell] : cell;
}

/**
 * @param {Data} data
 * @param {View} view
 * @param {Range} rows
 * @returns {number[]} The cells in those rows of the view.
 */
export function cellsInRows(data, view, rows) {
  return cellsWhere(data, (cell) => rows.holds(rowOfCell(view, cell)));
}

/**
 * @param {View} view
 * @param {number[]} cells
 * @returns {Range[]} The rows of the view that hold any of the cells, as runs from the top down.
 */
export function rowsOfCells(view, cells) {
  const distinctRows = new Set(cells.map((cell) => rowOfCell(view, cell)));
  const rows = [...distinctRows].filter((row) => row >= 0).sort((upper, lower) => upper - lower);
  return runsOf(rows);
}

/**
 * @param {number[]} positions Rows or columns in rising order.
 * @returns {Range[]} The runs of those that follow each other.
 */
export function runsOf(positions) {
  const runs = [];
  let start = positions[0];
  for (const [index, position] of positions.entries()) {
    const next = positions[index + 1];
    if (next !== position + 1) {
      runs.push(new Range(start, position + 1));
      start = next;
    }
  }
  return runs;
}

/**
 * @param {Data} data
 * @returns {Track[]} The tracks that sort the cells into groups, such as clones and samples.
 */
export function groupTracks(data) {
  return data.cells.tracks.filter((track) => !track.isNumeric);
}

/**
 * @param {Data} data
 * @param {Track} track
 * @param {number[]} cells
 * @returns {Map<number, number>} By the code of each label that occurs, how many of the cells have it and are no doublets.
 */
export function countLabels(data, track, cells) {
  const counts = new Map();
  for (const cell of cells) {
    const code = track.codes[cell];
    const n = data.doubletSet.has(cell) ? 0 : 1;
    counts.set(code, (counts.get(code) ?? 0) + n);
  }
  return counts;
}

/**
 * @param {Data} data
 * @param {number[]} cells
 * @returns {number} How many of the cells are not likely doublets.
 */
export function countSinglets(data, cells) {
  return cells.filter((cell) => !data.doubletSet.has(cell)).length;
}

/**
 * @param {Data} data
 * @param {number[]} cells
 * @returns {string} Their number, with doublets apart, as in "126 cells and 32 doublets".
 */
export function describeCount(data, cells) {
  const nSinglets = countSinglets(data, cells);
  const nDoublets = cells.length - nSinglets;
  const singlets = counted(nSinglets, "cell");
  return nDoublets ? `${singlets} and ${counted(nDoublets, "doublet")}` : singlets;
}
