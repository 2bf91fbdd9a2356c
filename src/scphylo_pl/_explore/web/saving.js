// What leaves the page: the table of the selected cells, and a picture with its title and key.

import { cellsWhere, describeCount, groupTracks } from "./cells.js";
import { draw } from "./draw.js";
import { FONT_SIZE, INK, MARGIN } from "./frame.js";
import { legends } from "./legend.js";

/** @typedef {import("./state.js").State} State */
/** @typedef {{x: number, line: number, text: string, colour: string | null}} KeyItem A title has no colour. */

// The milliseconds that the browser is given to save a file, before its memory is freed.
const DOWNLOAD_TIME = 60_000;
// In CSS pixels: the picture itself, and the lines of the title and the key around it.
const FIGURE_SIZE = { width: 1000, height: 620 };
const TITLE_HEIGHT = 28;
const KEY_LINE_HEIGHT = 18;
const SWATCH_SIZE = 10;
// The pixels of the saved picture for each CSS pixel.
const FIGURE_SCALE = 2;
const MOST_KEY_ENTRIES = 60;

/**
 * @param {State} state
 * @returns {string} What the button that saves cells is to say.
 */
export function saveButtonText(state) {
  const count = describeCount(state.data, cellsToSave(state));
  return state.selection ? `Save the selected ${count}` : `Save all ${count}`;
}

/**
 * @param {State} state
 * @returns {number[]} The selected cells, or all if none is selected.
 */
function cellsToSave(state) {
  return state.selection?.cells ?? cellsWhere(state.data, () => true);
}

/**
 * Save a CSV file with the cells' names, clones and samples.
 * @param {State} state
 */
export function saveCells(state) {
  const { data, selection } = state;
  const tracks = groupTracks(data);
  const hasDoublets = data.doubletSet.size > 0;
  const header = ["cell_id", ...tracks.map((track) => track.name)];
  if (hasDoublets) header.push("likely_doublet");

  const rows = cellsToSave(state).map((cell) => {
    const fields = [data.cells.names[cell], ...tracks.map((track) => track.labels[track.codes[cell]] ?? "")];
    if (hasDoublets) fields.push(String(data.doubletSet.has(cell)));
    return fields;
  });
  const lines = [header, ...rows].map((fields) => fields.map(csvField).join(","));
  const subject = selection ? selection.name || `selected ${rows.length}` : "all";
  download(`${subject.replace(/[^\p{L}\p{N}-]+/gu, "_")}_cells.csv`, new Blob([`${lines.join("\n")}\n`]));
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
 * Save what is in view as a PNG file.
 * @param {State} state
 */
export function savePicture(state) {
  const canvas = document.createElement("canvas");
  drawFigure(canvas, state);
  canvas.toBlob((image) => download("view.png", image));
}

/**
 * Draw what is in view so that it stands alone, under the page's title and above its key.
 * @param {HTMLCanvasElement} canvas
 * @param {State} state
 */
export function drawFigure(canvas, state) {
  const picture = document.createElement("canvas");
  draw(picture, state, FIGURE_SIZE, FIGURE_SCALE);
  const items = layOutKey(/** @type {CanvasRenderingContext2D} */ (picture.getContext("2d")), state);
  const keyTop = TITLE_HEIGHT + FIGURE_SIZE.height;
  const nKeyLines = items[items.length - 1].line + 1;

  canvas.width = picture.width;
  canvas.height = FIGURE_SCALE * (keyTop + nKeyLines * KEY_LINE_HEIGHT + MARGIN);
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.fillStyle = "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.drawImage(picture, 0, FIGURE_SCALE * TITLE_HEIGHT);

  pen.scale(FIGURE_SCALE, FIGURE_SCALE);
  pen.textBaseline = "top";
  pen.fillStyle = INK;
  pen.font = `bold ${FONT_SIZE + 3}px sans-serif`;
  pen.fillText(document.title, MARGIN, MARGIN, FIGURE_SIZE.width - 2 * MARGIN);
  for (const item of items) {
    drawKeyItem(pen, item, keyTop + item.line * KEY_LINE_HEIGHT);
  }
}

/**
 * @param {CanvasRenderingContext2D} pen It measures the texts.
 * @param {State} state
 * @returns {KeyItem[]} The titles and entries of the legends of what is in view. Each legend starts a line.
 */
function layOutKey(pen, state) {
  const shownNames = state.view.tracks.map((track) => track.name);
  const shownTracks = state.data.cells.tracks.filter((track) => shownNames.includes(track.name));
  /** @type {KeyItem[]} */
  const items = [];
  let line = 0;
  for (const { title, entries } of legends(state, shownTracks)) {
    const nLeftOut = entries.length - MOST_KEY_ENTRIES;
    const rest = nLeftOut > 0 ? [{ text: `and ${nLeftOut} more`, colour: null }] : [];
    let x = MARGIN;
    for (const { text, colour } of [{ text: title, colour: null }, ...entries.slice(0, MOST_KEY_ENTRIES), ...rest]) {
      pen.font = keyFont(colour);
      const width = pen.measureText(text).width + 2.5 * SWATCH_SIZE;
      if (x > MARGIN && x + width > FIGURE_SIZE.width) {
        x = MARGIN;
        line += 1;
      }
      items.push({ x, line, text, colour });
      x += width;
    }
    line += 1;
  }
  if (state.view.tree) items.push({ x: MARGIN, line, text: "Dashed branches have a support below 0.9.", colour: null });
  return items;
}

/**
 * @param {string | null} colour
 * @returns {string} The font of an entry with that colour, or of a title.
 */
function keyFont(colour) {
  return `${colour ? "" : "bold "}${FONT_SIZE}px sans-serif`;
}

/**
 * Draw a title of the key, or an entry with its square.
 * @param {CanvasRenderingContext2D} pen
 * @param {KeyItem} item
 * @param {number} y
 */
function drawKeyItem(pen, { x, text, colour }, y) {
  if (colour) {
    pen.fillStyle = colour;
    pen.strokeStyle = "#bbbbbb";
    pen.fillRect(x, y, SWATCH_SIZE, SWATCH_SIZE);
    pen.strokeRect(x, y, SWATCH_SIZE, SWATCH_SIZE);
  }
  pen.fillStyle = INK;
  pen.font = keyFont(colour);
  pen.fillText(text, colour ? x + 1.4 * SWATCH_SIZE : x, y);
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
