// The pointer on the picture: pointing reads an entry, a click selects, dragging pans, and the wheel zooms.

import { branchAt } from "./branches.js";
import { cellsInRows } from "./cells.js";
import { columnAt } from "./data.js";
import { frameOf, sizeOf, TRACK_WIDTH, trackX } from "./frame.js";
import { clamp, Range } from "./range.js";
import { nodeOfRow } from "./state.js";

/** @typedef {import("./state.js").State} State */

/**
 * @typedef {object} Display How the pointer and the keyboard show what they did.
 * @property {() => void} update Draws the picture and the side panel from the state.
 * @property {(row: number, column: number | null) => void} describe Describes an entry in the status line.
 *
 * @typedef {object} Spot Where the pointer is.
 * @property {number} x In CSS pixels from the left of the canvas.
 * @property {number} y In CSS pixels from its top.
 * @property {number} across As a share of the heatmap's width. It is negative over the tree and the tracks.
 * @property {number} down As a share of the heatmap's height.
 * @property {number} row The nearest row in view.
 * @property {number | null} column The column; null beside the heatmap.
 * @property {boolean} isOverTree
 * @property {boolean} isOverAxis Whether it is below all rows.
 *
 * @typedef {object} Drag A press that has not been released.
 * @property {Spot} start
 * @property {Spot} previous Where it was when the picture last changed.
 * @property {boolean} hasMoved Whether it has gone too far to be a click.
 */

// A press that moves no more than this many CSS pixels is a click.
const CLICK_TOLERANCE = 4;
// How far the wheel must turn to zoom by a factor of two, in each of the units that browsers use.
const WHEEL_PIXELS_PER_DOUBLING = 300;
const WHEEL_LINES_PER_DOUBLING = 10;

/**
 * Make the picture answer the pointer and the wheel.
 * @param {HTMLCanvasElement} canvas
 * @param {State} state
 * @param {Display} display
 */
export function listenToPointer(canvas, state, display) {
  /** @type {Drag | null} */
  let drag = null;

  canvas.addEventListener("pointerdown", (event) => {
    // The other buttons open the browser's menu, or scroll.
    if (event.button !== 0) return;
    const spot = locate(canvas, state, event);
    drag = { start: spot, previous: spot, hasMoved: false };
    canvas.setPointerCapture(event.pointerId);
  });

  canvas.addEventListener("pointermove", (event) => {
    const spot = locate(canvas, state, event);
    if (!spot.isOverAxis) display.describe(spot.row, spot.column);
    if (!drag) return;
    const distance = Math.hypot(spot.x - drag.start.x, spot.y - drag.start.y);
    if (distance > CLICK_TOLERANCE) drag.hasMoved = true;
    if (!drag.hasMoved) return;

    if (event.shiftKey) {
      const first = Math.min(spot.row, drag.start.row);
      const last = Math.max(spot.row, drag.start.row);
      state.selectCells(cellsInRows(state.data, state.view, new Range(first, last + 1)));
    } else {
      state.pan(drag.previous.across - spot.across, drag.previous.down - spot.down);
    }
    drag.previous = spot;
    display.update();
  });

  canvas.addEventListener("pointerup", (event) => {
    const spot = locate(canvas, state, event);
    const isClick = drag !== null && !drag.hasMoved;
    drag = null;
    if (!isClick || spot.isOverAxis) return;
    selectAt(canvas, state, spot);
    display.update();
  });

  canvas.addEventListener("dblclick", (event) => {
    const spot = locate(canvas, state, event);
    if (spot.across < 0 || spot.isOverAxis) return;
    state.selectRow(spot.row);
    display.update();
  });

  /** @param {WheelEvent} event */
  const onWheel = (event) => {
    // Until the picture is clicked, the wheel scrolls the page or the notebook around it.
    if (document.activeElement !== canvas && !event.ctrlKey) return;
    event.preventDefault();
    zoomByWheel(state, locate(canvas, state, event), event);
    display.update();
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {State} state
 * @param {MouseEvent} event
 * @returns {Spot} Where in the picture the event happened.
 */
function locate(canvas, state, event) {
  const frame = frameOf(sizeOf(canvas), state);
  const box = canvas.getBoundingClientRect();
  const x = event.clientX - box.left;
  const y = event.clientY - box.top;
  const across = (x - frame.left) / frame.width;
  const down = (y - frame.top) / frame.height;

  const { rows, span } = state;
  // The range stops before its end, which is the top of a row that is out of view.
  const row = Math.floor(clamp(rows.at(down), rows.start, rows.stop - 1e-6));
  const isBesideHeatmap = across < 0 || across > 1;
  const column = isBesideHeatmap ? null : columnAt(state.data.columns, span.at(across));
  return { x, y, across, down, row, column, isOverTree: x < frame.tree + CLICK_TOLERANCE, isOverAxis: down > 1 };
}

/**
 * Select what was clicked: the nearest branch or else the row's own clade, a track's group, or a row.
 * @param {HTMLCanvasElement} canvas
 * @param {State} state
 * @param {Spot} spot
 */
function selectAt(canvas, state, spot) {
  const frame = frameOf(sizeOf(canvas), state);
  const { tree, tracks } = state.view;
  const track = tracks[Math.floor((spot.x - trackX(frame, 0)) / TRACK_WIDTH)];
  // The heatmap must be clicked before the wheel zooms it, and that must not cost the user a selected group.
  const mayReplaceSelection = spot.across > 1 || !state.selection || state.selection.kind === "row";
  if (tree && spot.isOverTree) {
    state.selectNode(branchAt(frame, state, spot.x, spot.y) ?? nodeOfRow(tree, spot.row));
  } else if (track) {
    state.selectLabelOfRow(track, spot.row);
  } else if (mayReplaceSelection) {
    state.selectRow(spot.row);
  }
}

/**
 * Zoom about the pointer: left of the heatmap only the rows, and below it or with Shift only the genome.
 * @param {State} state
 * @param {Spot} spot
 * @param {WheelEvent} event
 */
function zoomByWheel(state, spot, event) {
  // With Shift, browsers report the turn of the wheel as a horizontal one.
  const turn = event.deltaY || event.deltaX;
  const isInPixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL;
  const doublings = -turn / (isInPixels ? WHEEL_PIXELS_PER_DOUBLING : WHEEL_LINES_PER_DOUBLING);
  const factor = 2 ** clamp(doublings, -1, 1);

  const rowFactor = spot.isOverAxis || event.shiftKey ? 1 : factor;
  const spanFactor = spot.across < 0 ? 1 : factor;
  state.zoom(rowFactor, spanFactor, clamp(spot.across, 0, 1), clamp(spot.down, 0, 1));
}
