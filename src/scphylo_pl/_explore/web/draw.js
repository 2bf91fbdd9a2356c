// Drawing the whole picture on one canvas: the heatmap, the tracks, the rows' names, and what is selected or marked.

import { drawAxis } from "./axis.js";
import { drawTree } from "./branches.js";
import { runsOf } from "./cells.js";
import { columnAt, keyEntry, MISSING, N_VALUES, rowOffset } from "./data.js";
import {
  FONT_SIZE,
  frameOf,
  GAP,
  genomeX,
  INK,
  NAMES_WIDTH,
  namesFit,
  rowY,
  SELECTION_COLOUR,
  TRACK_WIDTH,
  trackX,
} from "./frame.js";
import { clamp } from "./range.js";

/** @typedef {import("./frame.js").Frame} Frame */
/** @typedef {import("./frame.js").Size} Size */
/** @typedef {import("./state.js").State} State */

// More runs of selected rows than this would hide the heatmap under their boxes.
const MOST_BOXES = 5;

/**
 * Draw the picture afresh.
 * @param {HTMLCanvasElement} canvas
 * @param {State} state
 * @param {Size} size In CSS pixels.
 * @param {number} scale The canvas's own pixels for each CSS pixel.
 */
export function draw(canvas, state, size, scale) {
  const frame = frameOf(size, state);
  canvas.width = Math.round(scale * size.width);
  canvas.height = Math.round(scale * size.height);
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.fillStyle = "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);

  const heatmap = heatmapImage(state, Math.round(scale * frame.width), Math.round(scale * frame.height));
  pen.putImageData(heatmap, Math.round(scale * frame.left), Math.round(scale * frame.top));

  // All the rest is drawn in CSS pixels.
  pen.scale(scale, scale);
  pen.font = `${FONT_SIZE}px sans-serif`;
  drawAxis(pen, frame, state);

  // Whatever belongs to rows that are out of view is cut off.
  clipTo(pen, 0, frame.top, size.width, frame.height);
  drawTree(pen, frame, state);
  drawTracks(pen, frame, state);
  drawRowNames(pen, frame, state);
  outlineSelection(pen, frame, state);
  pen.restore();

  // So is whatever belongs to columns that are out of view.
  clipTo(pen, frame.left, 0, frame.width, frame.top + frame.height);
  drawMark(pen, frame, state);
  pen.restore();
  clipTo(pen, frame.left, frame.top, frame.width, frame.height);
  outlineCursor(pen, frame, state);
  pen.restore();

  // The tests read this to know where things are.
  canvas.dataset.frame = JSON.stringify({ ...frame, rows: state.rows, span: state.span, mark: state.mark });
}

/**
 * Confine all drawing to a rectangle, until the pen is restored.
 * @param {CanvasRenderingContext2D} pen
 * @param {number} left
 * @param {number} top
 * @param {number} width
 * @param {number} height
 */
function clipTo(pen, left, top, width, height) {
  pen.save();
  pen.beginPath();
  pen.rect(left, top, width, height);
  pen.clip();
}

/**
 * @param {State} state
 * @param {number} width In pixels of the screen.
 * @param {number} height In pixels of the screen.
 * @returns {ImageData} The part of the heatmap that is in view. Each pixel shows the entry at its centre.
 */
function heatmapImage(state, width, height) {
  const image = new ImageData(width, height);
  // Taken as one number, a pixel's four bytes are written at once.
  const pixels = new Uint32Array(image.data.buffer);
  const colours = packedColours(state);
  const values = state.view.layers[state.layer];

  const columnOfPixel = new Int32Array(width);
  for (let x = 0; x < width; x++) {
    columnOfPixel[x] = columnAt(state.data.columns, state.span.at((x + 0.5) / width));
  }
  for (let y = 0; y < height; y++) {
    const row = state.rows.at((y + 0.5) / height);
    const firstValue = rowOffset(state.view, row, state.nColumns);
    const firstPixel = y * width;
    for (let x = 0; x < width; x++) {
      const value = values[firstValue + columnOfPixel[x]];
      pixels[firstPixel + x] = colours[value - MISSING];
    }
  }
  return image;
}

/**
 * @param {State} state
 * @returns {Uint32Array} The colour of each value from -1 up, with the bytes red, green, blue and alpha in one number.
 */
function packedColours(state) {
  const bytes = [];
  for (let value = MISSING; value < N_VALUES; value++) {
    // Colours are written as "#rrggbb".
    const { colour } = keyEntry(state.data, state.layer, value);
    const red = parseInt(colour.slice(1, 3), 16);
    const green = parseInt(colour.slice(3, 5), 16);
    const blue = parseInt(colour.slice(5, 7), 16);
    bytes.push(red, green, blue, 255);
  }
  return new Uint32Array(Uint8Array.from(bytes).buffer);
}

/**
 * Draw each track as a bar. Each line of pixels has the colour of the row at its centre.
 * @param {CanvasRenderingContext2D} pen
 * @param {Frame} frame
 * @param {State} state
 */
function drawTracks(pen, frame, state) {
  for (const [index, track] of state.view.tracks.entries()) {
    const left = trackX(frame, index);
    for (let y = 0; y < frame.height; y++) {
      const row = Math.floor(state.rows.at((y + 0.5) / frame.height));
      pen.fillStyle = track.colours[track.codes[row]] ?? "white";
      pen.fillRect(left, frame.top + y, TRACK_WIDTH - 2, 1);
    }
  }
}

/**
 * Write the name of each row in view beside the heatmap, if there is room.
 * @param {CanvasRenderingContext2D} pen
 * @param {Frame} frame
 * @param {State} state
 */
function drawRowNames(pen, frame, state) {
  if (!namesFit(state, frame.height)) return;
  pen.fillStyle = INK;
  pen.textAlign = "left";
  pen.textBaseline = "middle";

  const left = frame.left + frame.width + GAP;
  const greatestWidth = NAMES_WIDTH - GAP - 2;
  const stop = Math.min(state.rows.stop, state.nRows);
  for (let row = Math.floor(state.rows.start); row < stop; row++) {
    pen.fillText(state.view.names[row], left, rowY(frame, state, row + 0.5), greatestWidth);
  }
}

/**
 * Draw a bar beside each run of selected rows, and if they are few, a box across the tracks and the heatmap.
 * @param {CanvasRenderingContext2D} pen
 * @param {Frame} frame
 * @param {State} state
 */
function outlineSelection(pen, frame, state) {
  const left = trackX(frame, 0) - 2;
  const right = frame.left + frame.width + 1;
  pen.fillStyle = SELECTION_COLOUR;
  pen.strokeStyle = SELECTION_COLOUR;
  pen.lineWidth = 2;
  for (const run of state.selectedRows) {
    const top = rowY(frame, state, run.start);
    const height = rowY(frame, state, run.stop) - top;
    pen.fillRect(left - GAP, top, GAP, height);
    if (state.selectedRows.length <= MOST_BOXES) pen.strokeRect(left, top, right - left, height);
  }
}

/**
 * Rule off the marked columns, and write their name above them.
 * @param {CanvasRenderingContext2D} pen
 * @param {Frame} frame
 * @param {State} state
 */
function drawMark(pen, frame, state) {
  if (!state.mark) return;
  const { edges } = state.data.columns;
  const runs = runsOf(state.mark.columns);
  pen.fillStyle = "black";
  for (const run of runs) {
    const left = genomeX(frame, state, edges[run.start]);
    const right = genomeX(frame, state, edges[run.stop]);
    pen.fillRect(left, frame.top - GAP - 1, Math.max(2, right - left), GAP);
    pen.fillRect(left, frame.top, 1, frame.height);
    pen.fillRect(right - 1, frame.top, 1, frame.height);
  }

  const middle = genomeX(frame, state, (edges[runs[0].start] + edges[runs[0].stop]) / 2);
  const halfWidth = pen.measureText(state.mark.name).width / 2;
  const x = clamp(middle, frame.left + halfWidth, frame.left + frame.width - halfWidth);
  pen.textAlign = "center";
  pen.textBaseline = "bottom";
  if (Math.abs(x - middle) <= halfWidth) pen.fillText(state.mark.name, x, frame.top - GAP - 2);
}

/**
 * Draw a box just outside the entry that the cursor is on.
 * @param {CanvasRenderingContext2D} pen
 * @param {Frame} frame
 * @param {State} state
 */
function outlineCursor(pen, frame, state) {
  const { cursor } = state;
  if (!cursor) return;
  const span = state.columnSpan(cursor.column);
  const left = genomeX(frame, state, span.start);
  const right = genomeX(frame, state, span.stop);
  const top = rowY(frame, state, cursor.row);
  const bottom = rowY(frame, state, cursor.row + 1);
  pen.strokeStyle = "black";
  pen.lineWidth = 2;
  pen.strokeRect(left - 1, top - 1, right - left + 2, bottom - top + 2);
}
