// Drawing the whole picture on one canvas: the heatmap, the tracks, the rows' names, the selection and the cursor.

import { drawAxis } from "./axis.js";
import { drawTree } from "./branches.js";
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

/** @typedef {import("./data.js").Data} Data */
/** @typedef {import("./frame.js").Frame} Frame */
/** @typedef {import("./state.js").State} State */

/**
 * Draw the picture afresh.
 * @param {HTMLCanvasElement} canvas
 * @param {State} state
 */
export function draw(canvas, state) {
  const frame = frameOf(canvas, state);
  // The canvas has a pixel for each of the screen's, which may be several to a CSS pixel.
  const scale = window.devicePixelRatio;
  canvas.width = Math.round(scale * canvas.clientWidth);
  canvas.height = Math.round(scale * canvas.clientHeight);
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
  pen.save();
  pen.beginPath();
  pen.rect(0, frame.top, canvas.clientWidth, frame.height);
  pen.clip();
  drawTree(pen, frame, state);
  drawTracks(pen, frame, state);
  drawRowNames(pen, frame, state);
  outlineSelection(pen, frame, state);
  outlineCursor(pen, frame, state);
  pen.restore();

  // The tests read this to know where things are.
  canvas.dataset.frame = JSON.stringify({ ...frame, rows: state.rows, span: state.span });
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
  const colours = packedColours(state.data);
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
 * @param {Data} data
 * @returns {Uint32Array} The colour of each value from -1 up, with the bytes red, green, blue and alpha in one number.
 */
function packedColours(data) {
  const bytes = [];
  for (let value = MISSING; value < N_VALUES; value++) {
    // Colours are written as "#rrggbb".
    const { colour } = keyEntry(data, value);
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
 * Draw a box around the selected rows, across the tracks and the heatmap.
 * @param {CanvasRenderingContext2D} pen
 * @param {Frame} frame
 * @param {State} state
 */
function outlineSelection(pen, frame, state) {
  if (!state.selectedRows) return;
  const left = trackX(frame, 0) - 2;
  const right = frame.left + frame.width + 1;
  const top = rowY(frame, state, state.selectedRows.start);
  const bottom = rowY(frame, state, state.selectedRows.stop);
  pen.strokeStyle = SELECTION_COLOUR;
  pen.lineWidth = 2;
  pen.strokeRect(left, top, right - left, bottom - top);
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
