// The keyboard on the picture. `page.html` lists the keys for the user.

import { NO_NODE, nodeOfRow } from "./state.js";

/** @typedef {import("./pointer.js").Display} Display */
/** @typedef {import("./state.js").State} State */

// With Shift, this many presses of an arrow cross what is in view.
const LONG_STEPS_PER_VIEW = 10;

/**
 * Make the picture answer keys while it has the focus.
 * @param {HTMLCanvasElement} canvas
 * @param {State} state
 * @param {Display} display
 */
export function listenToKeys(canvas, state, display) {
  canvas.addEventListener("keydown", (event) => {
    const isBrowserShortcut = event.ctrlKey || event.metaKey || event.altKey;
    const actions = keyActions(state, event.shiftKey);
    if (isBrowserShortcut || !Object.hasOwn(actions, event.key)) return;

    event.preventDefault();
    actions[event.key]();
    if (state.cursor) display.describe(state.cursor.row, state.cursor.column);
    display.update();
  });
}

/**
 * @param {State} state
 * @param {boolean} isShiftDown
 * @returns {Record<string, () => void>} What each key does in this state, by the key's name.
 */
function keyActions(state, isShiftDown) {
  const { tree } = state.view;
  const { row, column } = state.cursor ?? upperLeftEntry(state);
  const rowStep = stepLength(state, state.rows.size, isShiftDown);
  const columnStep = stepLength(state, state.span.size * state.nColumns, isShiftDown);

  const selectAtCursor = () => {
    if (tree) {
      state.selectNode(nodeOfRow(tree, row));
    } else {
      state.selectRow(row);
    }
  };

  return {
    ArrowUp: () => state.moveCursor(row - rowStep, column),
    ArrowDown: () => state.moveCursor(row + rowStep, column),
    ArrowLeft: () => state.moveCursor(row, column - columnStep),
    ArrowRight: () => state.moveCursor(row, column + columnStep),
    "+": () => state.zoomToward(2, 2),
    "=": () => state.zoomToward(2, 2),
    "-": () => state.zoomToward(0.5, 0.5),
    w: () => state.zoomToward(2, 1),
    s: () => state.zoomToward(0.5, 1),
    d: () => state.zoomToward(1, 2),
    a: () => state.zoomToward(1, 0.5),
    0: () => state.resetZoom(),
    Enter: selectAtCursor,
    p: () => state.selectNode(tree?.parent[state.selectedNode] ?? NO_NODE),
    n: () => state.selectNode(state.selectedNode + 1),
    z: () => state.zoomToSelection(),
    Escape: () => state.clearSelection(),
  };
}

/**
 * @param {State} state
 * @returns {{row: number, column: number}} The entry in the upper left corner of the view, where the cursor starts.
 */
function upperLeftEntry(state) {
  return { row: Math.ceil(state.rows.start), column: state.firstColumnInView };
}

/**
 * @param {State} state
 * @param {number} nInView The number of rows, or of columns, that are in view.
 * @param {boolean} isShiftDown
 * @returns {number} By how many of them an arrow moves the cursor. The first press only makes the cursor appear.
 */
function stepLength(state, nInView, isShiftDown) {
  if (!state.cursor) return 0;
  return isShiftDown ? Math.ceil(nInView / LONG_STEPS_PER_VIEW) : 1;
}
