// Starting the page, and its buttons.

import { element, loadData } from "./data.js";
import { draw } from "./draw.js";
import { listenToKeys, listenToPointer } from "./input.js";
import { describe, showKey, showSelection } from "./panel.js";
import { search } from "./search.js";
import { State } from "./state.js";

/** @type {(name: string, content: Blob | null) => void} */
function download(name, content) {
  if (!content) return;
  const link = Object.assign(document.createElement("a"), { download: name, href: URL.createObjectURL(content) });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/**
 * A name as a field of CSV that no spreadsheet runs as a formula.
 * @param {string} name
 */
function field(name) {
  const guarded = /^[=+\-@]./.test(name) && Number.isNaN(Number(name)) ? `'${name}` : name;
  return /[",\r\n]/.test(guarded) ? `"${guarded.replaceAll('"', '""')}"` : guarded;
}

async function start() {
  const state = new State(await loadData());
  const canvas = /** @type {HTMLCanvasElement} */ (element("picture"));
  const [layers, collapse, words] = /** @type {[HTMLSelectElement, HTMLInputElement, HTMLInputElement]} */ (
    ["layer", "collapse", "search"].map(element)
  );
  let described = "";
  const update = () => {
    const started = performance.now();
    draw(canvas, state);
    collapse.checked = state.view === state.data.clones;
    const now = JSON.stringify([collapse.checked, state.layer, state.node, state.selected]);
    if (now !== described) {
      showKey(state);
      showSelection(state);
    }
    described = now;
    canvas.dataset.milliseconds = String(performance.now() - started);
  };
  /** @type {import("./input.js").Page} */
  const page = { update, tell: (row, column) => (element("status").textContent = describe(state, row, column)) };
  listenToPointer(canvas, state, page);
  listenToKeys(canvas, state, page);

  /** @type {(id: string, kind: string, action: (event: Event) => unknown) => void} */
  const on = (id, kind, action) =>
    element(id).addEventListener(kind, (event) => {
      action(event);
      update();
    });
  for (const name of Object.keys(state.view.layers)) layers.add(new Option(name));
  collapse.disabled = !state.data.clones;
  on("layer", "change", () => (state.layer = layers.value));
  on("collapse", "change", () => state.show((collapse.checked && state.data.clones) || state.data.cells));
  on("in", "click", () => state.zoom(2, 2, 0.5, 0.5));
  on("out", "click", () => state.zoom(0.5, 0.5, 0.5, 0.5));
  on("reset", "click", () => state.reset());
  on("finder", "submit", (event) => {
    event.preventDefault();
    if (words.value.trim()) element("status").textContent = search(state, words.value.trim());
  });
  on("csv", "click", () =>
    download("cells.csv", new Blob([["cell_id", ...state.selectedCells().map(field), ""].join("\n")])),
  );
  on("png", "click", () => canvas.toBlob((image) => download("view.png", image)));
  new ResizeObserver(update).observe(canvas);
  element("status").textContent = "Point at the picture to read it.";
  update();
}

start().catch((/** @type {Error} */ error) => {
  element("status").textContent = `This browser cannot show the page (${error.message}). Use a recent one.`;
  throw error;
});
