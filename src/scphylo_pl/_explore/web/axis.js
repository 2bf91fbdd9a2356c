// Drawing the border of the heatmap, and the labels below it: the tracks, and the chromosomes or the variants.

import { columnAt, megabases } from "./data.js";
import { genomeX, INK, TRACK_WIDTH, trackX } from "./frame.js";
import { Range } from "./range.js";

/** @typedef {import("./data.js").Columns} Columns */
/** @typedef {import("./frame.js").Frame} Frame */
/** @typedef {import("./state.js").State} State */

// The angles of labels. A variant's name is steep if it would otherwise run into the tracks' names.
const UPRIGHT = -Math.PI / 2;
const STEEP = -Math.PI / 2.6;
const SLANTED = -Math.PI / 5;
// In CSS pixels: how far down a turned label may reach, and the least distance between the names of variants.
const LABEL_REACH = 78;
const NAME_SPACING = 14;
// A chromosome that is wider than this many pixels is labelled with the part of it that is in view.
const WIDE_CHROMOSOME = 180;
// How many pixels below the heatmap the two lines of chromosomes' names lie, and the title of the axis.
const FIRST_LINE = 4;
const SECOND_LINE = 16;
const TITLE_LINE = 32;

/**
 * Draw the border of the heatmap and all labels below it.
 * @param {CanvasRenderingContext2D} pen
 * @param {Frame} frame
 * @param {State} state
 */
export function drawAxis(pen, frame, state) {
  pen.fillStyle = INK;
  pen.strokeStyle = INK;
  pen.lineWidth = 0.5;
  pen.strokeRect(frame.left, frame.top, frame.width, frame.height);

  for (const [index, track] of state.view.tracks.entries()) {
    const middle = trackX(frame, index) + TRACK_WIDTH / 2;
    writeTurned(pen, frame, track.name, middle, UPRIGHT);
  }
  const { names } = state.data.columns;
  if (names) {
    labelVariants(pen, frame, state, names);
  } else {
    labelChromosomes(pen, frame, state);
  }
}

/**
 * @param {State} state
 * @returns {Range} The columns that are at least partly in view.
 */
function visibleColumns(state) {
  const first = columnAt(state.data.columns, state.span.start);
  // A column that begins exactly where the view ends is not in it.
  const last = columnAt(state.data.columns, state.span.stop - 1e-12);
  return new Range(first, last + 1);
}

/**
 * Name the variants in view, or evenly spaced ones if there is no room for all.
 * @param {CanvasRenderingContext2D} pen
 * @param {Frame} frame
 * @param {State} state
 * @param {string[]} names
 */
function labelVariants(pen, frame, state, names) {
  const { edges } = state.data.columns;
  const visible = visibleColumns(state);
  const stride = Math.ceil((visible.size * NAME_SPACING) / frame.width);
  for (let column = visible.start; column < visible.stop; column += stride) {
    const x = genomeX(frame, state, (edges[column] + edges[column + 1]) / 2);
    const roomIfSlanted = (x - frame.left) / Math.cos(SLANTED);
    const angle = pen.measureText(names[column]).width > roomIfSlanted ? STEEP : SLANTED;
    writeTurned(pen, frame, names[column], x, angle);
  }
}

/**
 * Rule off and name the chromosomes in view. A name that would touch the one before it goes on a second line,
 * or is left out if it would touch one there too.
 * @param {CanvasRenderingContext2D} pen
 * @param {Frame} frame
 * @param {State} state
 */
function labelChromosomes(pen, frame, state) {
  const { columns } = state.data;
  const bottom = frame.top + frame.height;
  pen.textAlign = "center";
  pen.textBaseline = "top";

  let firstLineEnd = 0;
  let secondLineEnd = 0;
  for (const bins of chromosomeRuns(columns, visibleColumns(state))) {
    const left = Math.max(frame.left, genomeX(frame, state, columns.edges[bins.start]));
    const right = Math.min(frame.left + frame.width, genomeX(frame, state, columns.edges[bins.stop]));
    pen.fillRect(left, frame.top, 0.6, frame.height);

    let label = columns.chr[bins.start];
    if (right - left > WIDE_CHROMOSOME) {
      label += `: ${megabases(columns.start[bins.start])} to ${megabases(columns.end[bins.stop - 1])} Mb`;
    }
    const middle = (left + right) / 2;
    const halfWidth = pen.measureText(label).width / 2 + 2;
    if (middle - halfWidth > firstLineEnd) {
      pen.fillText(label, middle, bottom + FIRST_LINE);
      firstLineEnd = middle + halfWidth;
    } else if (middle - halfWidth > secondLineEnd) {
      pen.fillText(label, middle, bottom + SECOND_LINE);
      secondLineEnd = middle + halfWidth;
    }
  }
  pen.fillText("chromosome", frame.left + frame.width / 2, bottom + TITLE_LINE);
}

/**
 * @param {Columns} columns
 * @param {Range} bins
 * @returns {Range[]} Those bins, split into one run for each chromosome.
 */
function chromosomeRuns(columns, bins) {
  const runs = [];
  let start = bins.start;
  while (start < bins.stop) {
    let stop = start + 1;
    while (stop < bins.stop && columns.chr[stop] === columns.chr[start]) {
      stop += 1;
    }
    runs.push(new Range(start, stop));
    start = stop;
  }
  return runs;
}

/**
 * Write a label that ends just below the heatmap at `x`. It is squeezed if it would reach too far down.
 * @param {CanvasRenderingContext2D} pen
 * @param {Frame} frame
 * @param {string} text
 * @param {number} x
 * @param {number} angle In radians.
 */
function writeTurned(pen, frame, text, x, angle) {
  const greatestLength = LABEL_REACH / Math.abs(Math.sin(angle));
  pen.save();
  pen.translate(x, frame.top + frame.height + 6);
  pen.rotate(angle);
  pen.textAlign = "right";
  pen.textBaseline = "middle";
  pen.fillText(text, 0, 0, greatestLength);
  pen.restore();
}
