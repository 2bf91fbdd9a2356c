// Starting the page, and its buttons.

import { element, loadData } from "./data.js";
import { draw } from "./draw.js";
import { sizeOf } from "./frame.js";
import { listenToKeys } from "./keys.js";
import { showKey } from "./legend.js";
import { describeEntry, showSelection } from "./panel.js";
import { listenToPointer } from "./pointer.js";
import { drawFigure, saveButtonText, saveCells, savePicture } from "./saving.js";
import { search, showMatches } from "./search.js";
import { State } from "./state.js";

/** @typedef {import("./pointer.js").Display} Display */

const INVITATION = "Point at the picture to read it.";

/** Load the data, connect the controls, and draw the first picture. */
async function startViewer() {
  const state = new State(await loadData());
  const canvas = /** @type {HTMLCanvasElement} */ (element("picture"));
  const display = makeDisplay(canvas, state);
  listenToPointer(canvas, state, display);
  listenToKeys(canvas, state, display);
  listenToControls(canvas, state, display);
  followLinksInPlace();
  new ResizeObserver(display.update).observe(canvas);
  window.addEventListener("beforeprint", () => {
    drawFigure(/** @type {HTMLCanvasElement} */ (element("printed")), state);
  });

  setStatus(INVITATION);
  display.update();
}

/** Make the links to parts of the page scroll there. In a notebook's frame, they would load the notebook instead. */
function followLinksInPlace() {
  for (const link of document.querySelectorAll("a[href^='#']")) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      element(link.getAttribute("href")?.slice(1) ?? "").scrollIntoView();
    });
  }
}

/**
 * Write a line above the picture.
 * @param {string} text
 */
function setStatus(text) {
  element("status").textContent = text;
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {State} state
 * @returns {Display} The functions that bring the page in line with the state.
 */
function makeDisplay(canvas, state) {
  const collapseBox = /** @type {HTMLInputElement} */ (element("collapse"));
  let shownLayer = "";
  let shownSelection = state.selection;

  const update = () => {
    const startTime = performance.now();
    draw(canvas, state, sizeOf(canvas), window.devicePixelRatio);
    // A search for a cell may have left the view of clones.
    collapseBox.checked = state.view === state.data.clones;

    // Zooming and panning do not change the side panel, so its parts are rebuilt only when their subjects change.
    if (state.layer !== shownLayer) showKey(state);
    if (state.layer !== shownLayer || state.selection !== shownSelection) {
      showSelection(state);
      element("csv").textContent = saveButtonText(state);
    }
    shownLayer = state.layer;
    shownSelection = state.selection;
    canvas.dataset.milliseconds = String(performance.now() - startTime);
  };
  /** @type {Display["describe"]} */
  const describe = (row, column) => {
    state.described = { row, column };
    setStatus(describeEntry(state, row, column));
  };
  return { update, describe };
}

/**
 * Make the controls above the picture, and those in the side panel, work.
 * @param {HTMLCanvasElement} canvas
 * @param {State} state
 * @param {Display} display
 */
function listenToControls(canvas, state, display) {
  const { cells, clones } = state.data;
  /** @type {(id: string, eventType: string, action: (event: Event) => void) => void} */
  const on = (id, eventType, action) => {
    element(id).addEventListener(eventType, (event) => {
      action(event);
      display.update();
    });
  };

  const layerMenu = /** @type {HTMLSelectElement} */ (element("layer"));
  for (const name of Object.keys(cells.layers)) {
    layerMenu.add(new Option(name));
  }
  on("layer", "change", () => {
    state.layer = layerMenu.value;
    if (state.described) display.describe(state.described.row, state.described.column);
  });

  const collapseBox = /** @type {HTMLInputElement} */ (element("collapse"));
  collapseBox.disabled = !clones;
  on("collapse", "change", () => {
    state.show(collapseBox.checked && clones ? clones : cells);
    setStatus(INVITATION);
  });

  const searchField = /** @type {HTMLInputElement} */ (element("search"));
  on("finder", "submit", (event) => {
    event.preventDefault();
    const query = searchField.value.trim();
    const selectionBefore = state.selection;
    state.described = null;
    if (!query) return;
    setStatus(search(state, query));
    // The next key is most likely meant for a cell that was found.
    if (state.selection !== selectionBefore && state.selection?.kind === "row") canvas.focus();
  });
  on("search", "input", () => showMatches([]));

  on("in", "click", () => state.zoomToward(2, 2));
  on("out", "click", () => state.zoomToward(0.5, 0.5));
  on("reset", "click", () => state.resetZoom());
  on("csv", "click", () => saveCells(state));
  on("png", "click", () => savePicture(state));

  element("panel").addEventListener("click", (event) => {
    if (!(event.target instanceof HTMLButtonElement)) return;
    display.update();
    // The update may have removed the button, and the keyboard must not lose its place with it.
    if (!event.target.isConnected) canvas.focus({ preventScroll: true });
    canvas.scrollIntoView({ block: "nearest" });
  });
}

startViewer().catch((/** @type {Error} */ error) => {
  setStatus(`This browser cannot show the page (${error.message}). Use a recent one.`);
  throw error;
});
