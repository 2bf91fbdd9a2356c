// Drawing the tree, the tracks and the matrix on one canvas.

import { columnAt } from "./data.js";

/** @typedef {import("./state.js").State} State */
/** @typedef {{tree: number, left: number, width: number, top: number, height: number}} Frame In CSS pixels. */

const INK = "#333333";
const CHOSEN = "#0b57d0";
const TRACK = 14;
const MARGIN = 8;
// The angles of variants' names: steep for those that would run into the tracks' names.
const [SLANT, STEEP] = [-Math.PI / 5, -Math.PI / 2.6];
// A branch with less support is dashed.
export const SURE = 0.9;

/**
 * @param {HTMLCanvasElement} canvas
 * @param {State} state
 * @returns {Frame}
 */
export function frameOf(canvas, state) {
  const tree = state.view.tree ? Math.round(0.2 * canvas.clientWidth) : 0;
  const left = tree + MARGIN + TRACK * state.view.tracks.length + 4;
  const hasNames = (state.rows[1] - state.rows[0]) * 11 <= canvas.clientHeight - 90;
  const width = Math.max(1, canvas.clientWidth - left - (hasNames ? 150 : MARGIN));
  return { tree, left, width, top: 4, height: Math.max(1, canvas.clientHeight - 90) };
}

/** @type {(frame: Frame, state: State, row: number) => number} */
export function yOf(frame, { rows }, row) {
  return frame.top + ((row - rows[0]) / (rows[1] - rows[0])) * frame.height;
}

/** @type {(frame: Frame, state: State, place: number) => number} */
function xOf(frame, { span }, place) {
  return frame.left + ((place - span[0]) / (span[1] - span[0])) * frame.width;
}

/** @type {(frame: Frame, share: number) => number} */
export function treeX(frame, share) {
  return 2 * MARGIN + share * (frame.tree - 2 * MARGIN);
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {State} state
 */
export function draw(canvas, state) {
  const [scale, frame] = [window.devicePixelRatio, frameOf(canvas, state)];
  [canvas.width, canvas.height] = [Math.round(scale * canvas.clientWidth), Math.round(scale * canvas.clientHeight)];
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.fillStyle = "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.putImageData(matrixImage(state, frame, scale), Math.round(scale * frame.left), Math.round(scale * frame.top));
  pen.scale(scale, scale);
  pen.font = "11px sans-serif";
  drawAxis(pen, frame, state);
  pen.save();
  pen.beginPath();
  pen.rect(0, frame.top, canvas.clientWidth, frame.height);
  pen.clip();
  drawTree(pen, frame, state);
  drawTracks(pen, frame, state);
  drawRows(pen, frame, state);
  pen.restore();
  canvas.dataset.frame = JSON.stringify({ ...frame, rows: state.rows, span: state.span });
}

/** @type {(state: State, frame: Frame, scale: number) => ImageData} */
function matrixImage(state, frame, scale) {
  const image = new ImageData(Math.round(scale * frame.width), Math.round(scale * frame.height));
  const [pixels, values, { span, rows, data }] = [
    new Uint32Array(image.data.buffer),
    state.view.layers[state.layer],
    state,
  ];
  const channels = Array.from({ length: 129 }, (_, i) => data.key[Math.min(i, data.key.length - 1)][1]).flatMap(
    (colour) => [...[1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16)), 255],
  );
  const colours = new Uint32Array(Uint8Array.from(channels).buffer);
  const columns = Int32Array.from({ length: image.width }, (_, x) =>
    columnAt(data.columns, span[0] + ((x + 0.5) / image.width) * (span[1] - span[0])),
  );
  for (let y = 0; y < image.height; y++) {
    const row = rows[0] + ((y + 0.5) / image.height) * (rows[1] - rows[0]);
    const [from, to] = [Math.floor(row / state.view.step) * state.width, y * image.width];
    for (let x = 0; x < columns.length; x++) pixels[to + x] = colours[values[from + columns[x]] + 1];
  }
  return image;
}

/** @typedef {(pen: CanvasRenderingContext2D, frame: Frame, state: State) => void} Painter */

/** @type {Painter} */
function drawTree(pen, frame, state) {
  const { tree } = state.view;
  if (!tree) return;
  const paths = [new Path2D(), new Path2D(), new Path2D()];
  const least = (state.rows[1] - state.rows[0]) / frame.height;
  for (let node = 0; node < tree.parent.length; node++) {
    const [above, x, y] = [tree.parent[node], treeX(frame, tree.x[node]), yOf(frame, state, tree.y[node])];
    const isChosen = state.node >= 0 && state.node <= node && node < tree.next[state.node];
    const [solid, from] = [paths[isChosen ? 2 : 0], above < 0 ? MARGIN : treeX(frame, tree.x[above])];
    const own = !isChosen && (tree.support[node] ?? 1) < SURE ? paths[1] : solid;
    own.moveTo(from, y);
    own.lineTo(x, y);
    solid.moveTo(from, yOf(frame, state, tree.y[above < 0 ? node : above]));
    solid.lineTo(from, y);
    if (tree.next[node] === node + 1) {
      solid.moveTo(x, yOf(frame, state, tree.start[node] + 0.5));
      solid.lineTo(x, yOf(frame, state, tree.stop[node] - 0.5));
    }
    const isHidden = tree.stop[node] < state.rows[0] || tree.start[node] > state.rows[1];
    if (isHidden || tree.stop[node] - tree.start[node] < least) node = tree.next[node] - 1;
  }
  paths.forEach((path, kind) => {
    [pen.strokeStyle, pen.lineWidth] = [[INK, "#999999", CHOSEN][kind], kind === 2 ? 2 : 1];
    pen.setLineDash(kind === 1 ? [3, 2] : []);
    pen.stroke(path);
  });
}

/** @type {Painter} */
function drawTracks(pen, frame, state) {
  state.view.tracks.forEach((track, i) => {
    for (let y = 0; y < frame.height; y++) {
      const row = Math.floor(state.rows[0] + ((y + 0.5) / frame.height) * (state.rows[1] - state.rows[0]));
      pen.fillStyle = track.colours[track.codes[row]] ?? "white";
      pen.fillRect(frame.tree + MARGIN + i * TRACK, frame.top + y, TRACK - 2, 1);
    }
  });
}

/**
 * The rows' names if there is room, the selection and the cursor.
 * @type {Painter}
 */
function drawRows(pen, frame, state) {
  const { rows, cursor, selected } = state;
  [pen.fillStyle, pen.textAlign, pen.textBaseline] = [INK, "left", "middle"];
  if ((rows[1] - rows[0]) * 11 <= frame.height) {
    for (let row = Math.floor(rows[0]); row < Math.min(rows[1], state.view.names.length); row++) {
      pen.fillText(state.view.names[row], frame.left + frame.width + 4, yOf(frame, state, row + 0.5), 144);
    }
  }
  [pen.strokeStyle, pen.lineWidth] = [CHOSEN, 2];
  if (selected) {
    const [top, bottom] = selected.map((row) => yOf(frame, state, row));
    pen.strokeRect(frame.tree + MARGIN - 2, top, frame.left + frame.width - frame.tree - MARGIN + 3, bottom - top);
  }
  if (cursor) {
    const [left, right] = [0, 1].map((side) => xOf(frame, state, state.data.columns.edges[cursor.column + side]));
    const [top, bottom] = [0, 1].map((side) => yOf(frame, state, cursor.row + side));
    pen.strokeStyle = "black";
    pen.strokeRect(left - 1, top - 1, right - left + 2, bottom - top + 2);
  }
}

/** @type {Painter} */
function drawAxis(pen, frame, state) {
  const [{ columns }, bottom] = [state.data, frame.top + frame.height];
  const [first, last] = state.span.map((place, side) => columnAt(columns, place - side * 1e-12));
  [pen.fillStyle, pen.strokeStyle, pen.lineWidth] = [INK, INK, 0.5];
  pen.strokeRect(frame.left, frame.top, frame.width, frame.height);
  state.view.tracks.forEach((track, i) =>
    slanted(pen, track.name, frame.tree + MARGIN + (i + 0.5) * TRACK, bottom, -Math.PI / 2),
  );
  if (columns.names) {
    const stride = Math.ceil(((last - first + 1) * 14) / frame.width);
    for (let column = first; column <= last; column += stride) {
      const x = xOf(frame, state, (columns.edges[column] + columns.edges[column + 1]) / 2);
      const room = (x - frame.left) / Math.cos(SLANT);
      slanted(
        pen,
        columns.names[column],
        x,
        bottom,
        pen.measureText(columns.names[column]).width > room ? STEEP : SLANT,
      );
    }
    return;
  }
  [pen.textAlign, pen.textBaseline] = ["center", "top"];
  for (let start = first, stop = first, free = 0; start <= last; start = stop) {
    while (stop <= last && columns.chr[stop] === columns.chr[start]) stop++;
    const left = Math.max(frame.left, xOf(frame, state, columns.edges[start]));
    const right = Math.min(frame.left + frame.width, xOf(frame, state, columns.edges[stop]));
    const isWide = right - left > 180;
    const reach = isWide
      ? `: ${(columns.start[start] / 1e6).toFixed(1)} to ${(columns.end[stop - 1] / 1e6).toFixed(1)} Mb`
      : "";
    const [label, middle] = [columns.chr[start] + reach, (left + right) / 2];
    const half = pen.measureText(label).width / 2 + 1;
    pen.fillRect(left, frame.top, 0.6, frame.height);
    pen.fillText(label, middle, bottom + (middle - half > free ? 4 : 16));
    if (middle - half > free) free = middle + half;
  }
  pen.fillText("chromosome", frame.left + frame.width / 2, bottom + 32);
}

/** @type {(pen: CanvasRenderingContext2D, text: string, x: number, y: number, angle: number) => void} */
function slanted(pen, text, x, y, angle) {
  pen.save();
  pen.translate(x, y + 6);
  pen.rotate(angle);
  [pen.textAlign, pen.textBaseline] = ["right", "middle"];
  pen.fillText(text, 0, 0, 78 / Math.abs(Math.sin(angle)));
  pen.restore();
}
