// What is in view and what is selected.

import { columnAt } from "./data.js";

/** @typedef {[number, number]} Range */

export class State {
  /** @param {import("./data.js").Data} data */
  constructor(data) {
    this.data = data;
    this.view = data.cells;
    this.layer = Object.keys(data.cells.layers)[0];
    /** @type {Range} */
    this.rows = [0, this.view.names.length];
    /** @type {Range} */
    this.span = [0, 1];
    /** @type {Range | null} */
    this.selected = null;
    this.node = -1;
    /** @type {{row: number, column: number} | null} */
    this.cursor = null;
  }

  get width() {
    return this.data.columns.chr.length;
  }

  /**
   * @param {number} row
   * @param {number} column
   */
  valueAt(row, column) {
    return this.view.layers[this.layer][Math.floor(row / this.view.step) * this.width + column];
  }

  /** @param {import("./data.js").View} view */
  show(view) {
    Object.assign(this, { view, rows: [0, view.names.length], selected: null, node: -1, cursor: null });
  }

  reset() {
    this.rows = [0, this.view.names.length];
    this.span = [0, 1];
  }

  /**
   * Zoom in by factors along the cells and the genome, about a point given as shares of the view.
   * @param {number} byRows
   * @param {number} bySpan
   * @param {number} across
   * @param {number} down
   */
  zoom(byRows, bySpan, across, down) {
    const { columns } = this.data;
    const column = columnAt(columns, this.span[0] + across * (this.span[1] - this.span[0]));
    this.rows = scaled(this.rows, byRows, down, 1, this.view.names.length);
    this.span = scaled(this.span, bySpan, across, columns.edges[column + 1] - columns.edges[column], 1);
  }

  /**
   * Move the view by shares of itself.
   * @param {number} across
   * @param {number} down
   */
  pan(across, down) {
    this.rows = shifted(this.rows, down * (this.rows[1] - this.rows[0]), this.view.names.length);
    this.span = shifted(this.span, across * (this.span[1] - this.span[0]), 1);
  }

  /**
   * Put the cursor on an entry, and bring it into view.
   * @param {number} row
   * @param {number} column
   */
  pointAt(row, column) {
    row = clamp(row, 0, this.view.names.length - 1);
    column = clamp(column, 0, this.width - 1);
    const { edges } = this.data.columns;
    this.cursor = { row, column };
    this.rows = including(this.rows, row, row + 1, this.view.names.length);
    this.span = including(this.span, edges[column], edges[column + 1], 1);
  }

  /** @param {number} node */
  selectNode(node) {
    const { tree } = this.view;
    if (!tree || node < 0 || node >= tree.parent.length) return;
    this.node = node;
    this.selected = [tree.start[node], tree.stop[node]];
  }

  /** @param {Range | null} rows */
  selectRows(rows) {
    this.node = -1;
    this.selected = rows;
  }

  /**
   * The lowest node that holds a row.
   * @param {number} row
   */
  nodeOf(row) {
    const { tree } = this.view;
    return tree ? tree.start.findLastIndex((start, node) => start <= row && row < tree.stop[node]) : -1;
  }

  /** The names of the selected cells, or of all. */
  selectedCells() {
    const [start, stop] = this.selected ?? [0, this.view.names.length];
    const { cloneOf } = this.view;
    const { names } = this.data.cells;
    return cloneOf
      ? names.filter((_, cell) => start <= cloneOf[cell] && cloneOf[cell] < stop)
      : names.slice(start, stop);
  }
}

/**
 * @param {number} value
 * @param {number} low
 * @param {number} high
 */
export function clamp(value, low, high) {
  return Math.max(low, Math.min(high, value));
}

/** @type {(range: Range, by: number, limit: number) => Range} */
function shifted([low, high], by, limit) {
  const move = clamp(by, -low, limit - high);
  return [low + move, high + move];
}

/** @type {(range: Range, factor: number, at: number, least: number, limit: number) => Range} */
function scaled([low, high], factor, at, least, limit) {
  if (factor === 1) return [low, high];
  const size = clamp((high - low) / factor, least, limit);
  const start = clamp(low + at * (high - low - size), 0, limit - size);
  return [start, start + size];
}

/** @type {(range: Range, low: number, high: number, limit: number) => Range} */
function including(range, low, high, limit) {
  return shifted(range, Math.min(low - range[0], Math.max(0, high - range[1])), limit);
}
