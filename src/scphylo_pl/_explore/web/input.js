// The pointer and the keyboard on the picture.

import { columnAt } from "./data.js";
import { frameOf, treeX, yOf } from "./draw.js";
import { clamp } from "./state.js";

/** @typedef {import("./state.js").State} State */
/** @typedef {{update: () => void, tell: (row: number, column: number) => void}} Page */

// Pixels within which a press is a click, and within which a click finds a branch.
const STILL = 4;
const REACH = 12;

/** @type {(canvas: HTMLCanvasElement, state: State, page: Page) => void} */
export function listenToPointer(canvas, state, page) {
  /** @param {MouseEvent} event */
  const locate = (event) => {
    const [frame, box] = [frameOf(canvas, state), canvas.getBoundingClientRect()];
    const [x, y, { rows, span }] = [event.clientX - box.left, event.clientY - box.top, state];
    const [across, down] = [(x - frame.left) / frame.width, (y - frame.top) / frame.height];
    const row = Math.floor(clamp(rows[0] + down * (rows[1] - rows[0]), rows[0], rows[1] - 1e-6));
    const column = across < 0 || across > 1 ? -1 : columnAt(state.data.columns, span[0] + across * (span[1] - span[0]));
    return { x, y, across, down, row, column, isInTree: x < frame.tree + STILL };
  };
  /** @type {{start: ReturnType<locate>, last: ReturnType<locate>, hasMoved: boolean} | null} */
  let drag = null;

  canvas.addEventListener("pointerdown", (event) => {
    drag = { start: locate(event), last: locate(event), hasMoved: false };
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    const here = locate(event);
    if (here.down <= 1) page.tell(here.row, here.column);
    if (!drag || !(drag.hasMoved ||= Math.hypot(here.x - drag.start.x, here.y - drag.start.y) > STILL)) return;
    if (event.shiftKey) state.selectRows([Math.min(here.row, drag.start.row), Math.max(here.row, drag.start.row) + 1]);
    else state.pan(drag.last.across - here.across, drag.last.down - here.down);
    drag.last = here;
    page.update();
  });
  canvas.addEventListener("pointerup", (event) => {
    const here = locate(event);
    if (drag && !drag.hasMoved && here.down <= 1) {
      if (here.isInTree) state.selectNode(branchAt(canvas, state, here.x, here.y) ?? state.nodeOf(here.row));
      else state.selectRows([here.row, here.row + 1]);
      page.update();
    }
    drag = null;
  });
  canvas.addEventListener(
    "wheel",
    (event) => {
      // Until the picture is clicked, the wheel scrolls the page or the notebook around it.
      if (document.activeElement !== canvas && !event.ctrlKey) return;
      event.preventDefault();
      const { across, down } = locate(event);
      const factor = 2 ** clamp(-(event.deltaY || event.deltaX) / (event.deltaMode ? 10 : 300), -1, 1);
      state.zoom(
        down > 1 || event.shiftKey ? 1 : factor,
        across < 0 ? 1 : factor,
        clamp(across, 0, 1),
        clamp(down, 0, 1),
      );
      page.update();
    },
    { passive: false },
  );
}

/** @type {(canvas: HTMLCanvasElement, state: State, x: number, y: number) => number | null} */
function branchAt(canvas, state, x, y) {
  const [{ tree }, frame] = [state.view, frameOf(canvas, state)];
  let [nearest, least] = [/** @type {number | null} */ (null), REACH];
  tree?.parent.forEach((above, node) => {
    const [left, right] = [above < 0 ? 0 : treeX(frame, tree.x[above]), treeX(frame, tree.x[node])];
    const distance = Math.hypot(x - clamp(x, left, right), y - yOf(frame, state, tree.y[node]));
    if (distance < least) [nearest, least] = [node, distance];
  });
  return nearest;
}

/** @type {(canvas: HTMLCanvasElement, state: State, page: Page) => void} */
export function listenToKeys(canvas, state, page) {
  canvas.addEventListener("keydown", (event) => {
    const { rows, span, data, view } = state;
    const { row, column } = state.cursor ?? { row: Math.ceil(rows[0]), column: columnAt(data.columns, span[0]) };
    const [tall, wide] = [rows[1] - rows[0], (span[1] - span[0]) * state.width].map((size) =>
      state.cursor ? (event.shiftKey ? Math.ceil(size / 10) : 1) : 0,
    );
    /** @type {(byRows: number, bySpan: number) => void} */
    const zoom = (byRows, bySpan) => {
      state.zoom(byRows, bySpan, 0.5, 0.5);
      if (state.cursor) state.pointAt(row, column);
    };
    /** @type {Record<string, () => void>} */
    const actions = {
      ArrowUp: () => state.pointAt(row - tall, column),
      ArrowDown: () => state.pointAt(row + tall, column),
      ArrowLeft: () => state.pointAt(row, column - wide),
      ArrowRight: () => state.pointAt(row, column + wide),
      "+": () => zoom(2, 2),
      "=": () => zoom(2, 2),
      "-": () => zoom(0.5, 0.5),
      w: () => zoom(2, 1),
      s: () => zoom(0.5, 1),
      d: () => zoom(1, 2),
      a: () => zoom(1, 0.5),
      0: () => state.reset(),
      Enter: () => (view.tree ? state.selectNode(state.nodeOf(row)) : state.selectRows([row, row + 1])),
      p: () => state.selectNode(view.tree?.parent[state.node] ?? -1),
      n: () => state.selectNode(state.node + 1),
      z: () => (state.rows = state.selected ?? rows),
      Escape: () => state.selectRows(null),
    };
    if (event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(actions, event.key)) return;
    event.preventDefault();
    actions[event.key]();
    if (state.cursor) page.tell(state.cursor.row, state.cursor.column);
    page.update();
  });
}
