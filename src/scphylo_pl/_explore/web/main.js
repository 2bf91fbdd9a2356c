// Starting the page, and its buttons.

import { element, loadData } from "./data.js";
import { draw } from "./draw.js";
import { listenToKeys } from "./keys.js";
import { describeEntry, showKey, showSelection } from "./panel.js";
import { listenToPointer } from "./pointer.js";
import { search } from "./search.js";
import { State } from "./state.js";

/** @typedef {import("./pointer.js").Display} Display */

// The milliseconds that the browser is given to save a file, before its memory is freed.
const DOWNLOAD_TIME = 60_000;

/** Load the data, connect the controls, and draw the first picture. */
async function startViewer() {
  const state = new State(await loadData());
  const canvas = /** @type {HTMLCanvasElement} */ (element("picture"));
  const display = makeDisplay(canvas, state);
  listenToPointer(canvas, state, display);
  listenToKeys(canvas, state, display);
  listenToControls(canvas, state, display);
  new ResizeObserver(display.update).observe(canvas);

  setStatus("Point at the picture to read it.");
  display.update();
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
  let lastPanelSubject = "";

  const update = () => {
    const startTime = performance.now();
    draw(canvas, state);
    // A search for a cell may have left the view of clones.
    collapseBox.checked = state.view === state.data.clones;

    // Zooming and panning do not change the side panel, so it is rebuilt only when its subject does.
    const panelSubject = JSON.stringify([collapseBox.checked, state.layer, state.selectedNode, state.selectedRows]);
    if (panelSubject !== lastPanelSubject) {
      showKey(state);
      showSelection(state);
      lastPanelSubject = panelSubject;
    }
    canvas.dataset.milliseconds = String(performance.now() - startTime);
  };
  return { update, describe: (row, column) => setStatus(describeEntry(state, row, column)) };
}

/**
 * Make the controls above the picture work.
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
  });

  const collapseBox = /** @type {HTMLInputElement} */ (element("collapse"));
  collapseBox.disabled = !clones;
  on("collapse", "change", () => state.show(collapseBox.checked && clones ? clones : cells));

  const searchField = /** @type {HTMLInputElement} */ (element("search"));
  on("finder", "submit", (event) => {
    event.preventDefault();
    const query = searchField.value.trim();
    if (query) setStatus(search(state, query));
  });

  on("in", "click", () => state.zoom(2, 2));
  on("out", "click", () => state.zoom(0.5, 0.5));
  on("reset", "click", () => state.resetZoom());
  on("csv", "click", () => download("cells.csv", cellTable(state.selectedCells())));
  on("png", "click", () => canvas.toBlob((image) => download("view.png", image)));
}

/**
 * @param {string[]} cells
 * @returns {Blob} A CSV file with the cells' names in its one column.
 */
function cellTable(cells) {
  const lines = ["cell_id", ...cells.map(csvField)];
  return new Blob([`${lines.join("\n")}\n`]);
}

/**
 * @param {string} name
 * @returns {string} The name as a field of CSV that no spreadsheet runs as a formula.
 */
function csvField(name) {
  const looksLikeFormula = /^[=+\-@]./.test(name) && Number.isNaN(Number(name));
  const text = looksLikeFormula ? `'${name}` : name;
  const needsQuotes = /[",\r\n]/.test(text);
  return needsQuotes ? `"${text.replaceAll('"', '""')}"` : text;
}

/**
 * Have the browser save a file.
 * @param {string} fileName
 * @param {Blob | null} content Null, if the browser could not make a picture, saves nothing.
 */
function download(fileName, content) {
  if (!content) return;
  const link = document.createElement("a");
  link.download = fileName;
  link.href = URL.createObjectURL(content);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), DOWNLOAD_TIME);
}

startViewer().catch((/** @type {Error} */ error) => {
  setStatus(`This browser cannot show the page (${error.message}). Use a recent one.`);
  throw error;
});
