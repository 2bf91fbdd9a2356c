// Where the parts of the picture lie on the canvas. From the left: the tree, the tracks, the heatmap, the rows' names.

/** @typedef {import("./state.js").State} State */

/**
 * @typedef {{width: number, height: number}} Size The size of the whole picture.
 *
 * @typedef {object} Frame The places of the parts. Like all lengths in this file, they are in CSS pixels.
 * @property {number} tree The right edge of the tree.
 * @property {number} left The left edge of the heatmap.
 * @property {number} width The width of the heatmap.
 * @property {number} top The top of all parts.
 * @property {number} height The height of all parts.
 */

export const INK = "#333333";
export const SELECTION_COLOUR = "#0b57d0";
export const FONT_SIZE = 11;

export const MARGIN = 8;
export const TRACK_WIDTH = 14;
export const NAMES_WIDTH = 150;
export const GAP = 4;
// The heights that are left for the name of a marked place above the heatmap, and for the labels below it.
const MARK_HEIGHT = 22;
const AXIS_HEIGHT = 86;
// The share of the canvas that the tree takes.
const TREE_SHARE = 0.2;

/**
 * @param {HTMLCanvasElement} canvas
 * @returns {Size} Its present size on the page.
 */
export function sizeOf(canvas) {
  return { width: canvas.clientWidth, height: canvas.clientHeight };
}

/**
 * @param {Size} size
 * @param {State} state
 * @returns {Frame} The places of the parts, for a picture of that size and the rows in view.
 */
export function frameOf(size, state) {
  const tree = state.view.tree ? Math.round(TREE_SHARE * size.width) : 0;
  const left = tree + MARGIN + TRACK_WIDTH * state.view.tracks.length + GAP;
  const height = Math.max(1, size.height - AXIS_HEIGHT - MARK_HEIGHT);
  const rightMargin = namesFit(state, height) ? NAMES_WIDTH : MARGIN;
  const width = Math.max(1, size.width - left - rightMargin);
  return { tree, left, width, top: MARK_HEIGHT, height };
}

/**
 * @param {State} state
 * @param {number} height The height of the heatmap.
 * @returns {boolean} Whether the rows in view are tall enough to be named.
 */
export function namesFit(state, height) {
  return state.rows.size * FONT_SIZE <= height;
}

/**
 * @param {Frame} frame
 * @param {State} state
 * @param {number} row A place in rows: a whole number is the top of a row.
 * @returns {number} Its y on the canvas.
 */
export function rowY(frame, state, row) {
  return frame.top + state.rows.shareOf(row) * frame.height;
}

/**
 * @param {Frame} frame
 * @param {State} state
 * @param {number} place A place on the genome's axis from 0 to 1.
 * @returns {number} Its x on the canvas.
 */
export function genomeX(frame, state, place) {
  return frame.left + state.span.shareOf(place) * frame.width;
}

/**
 * @param {Frame} frame
 * @param {number} depth A distance from the root, from 0 to 1.
 * @returns {number} Its x on the canvas. The root lies a margin further in, which leaves room for its own branch.
 */
export function treeX(frame, depth) {
  return 2 * MARGIN + depth * (frame.tree - 2 * MARGIN);
}

/**
 * @param {Frame} frame
 * @param {number} track The number of a track, from 0.
 * @returns {number} The x of its left edge on the canvas.
 */
export function trackX(frame, track) {
  return frame.tree + MARGIN + track * TRACK_WIDTH;
}
