// What is in view and what is selected.

import { columnAt, rowOffset } from "./data.js";
import { clamp, Range } from "./range.js";

/** @typedef {import("./data.js").Data} Data */
/** @typedef {import("./data.js").Tree} Tree */
/** @typedef {import("./data.js").View} View */

export const NO_NODE = -1;

/**
 * @param {Tree} tree
 * @param {number} node
 * @returns {Range} The rows of the node's clade.
 */
export function cladeRows(tree, node) {
  return new Range(tree.start[node], tree.stop[node]);
}

/** All that the user can change. The picture and the side panel are drawn from it. */
export class State {
  /** @param {Data} data */
  constructor(data) {
    this.data = data;
    /** The view of cells, or of clones. */
    this.view = data.cells;
    /** The title of the layer that the heatmap shows. */
    this.layer = Object.keys(data.cells.layers)[0];
    /** The rows in view. Its ends need not be whole numbers. */
    this.rows = new Range(0, this.nRows);
    /** The part of the genome in view, on an axis from 0 to 1. */
    this.span = new Range(0, 1);
    /** @type {Range | null} */
    this.selectedRows = null;
    /** The node whose clade the selected rows are, if they were selected by its branch. */
    this.selectedNode = NO_NODE;
    /** @type {{row: number, column: number} | null} The entry that the keyboard has moved to. */
    this.cursor = null;
  }

  /** @returns {number} The number of rows in the present view: its cells, or its clones. */
  get nRows() {
    return this.view.names.length;
  }

  /** @returns {number} The number of bins or variants. */
  get nColumns() {
    return this.data.columns.chr.length;
  }

  /**
   * @param {number} row
   * @param {number} column
   * @returns {number} The value that the heatmap shows there; -1 if it is missing.
   */
  valueAt(row, column) {
    const values = this.view.layers[this.layer];
    return values[rowOffset(this.view, row, this.nColumns) + column];
  }

  /**
   * @param {number} column
   * @returns {Range} The stretch of the axis from 0 to 1 that the column takes.
   */
  columnSpan(column) {
    const { edges } = this.data.columns;
    return new Range(edges[column], edges[column + 1]);
  }

  /**
   * Switch to a view, with all its rows in sight and nothing selected.
   * @param {View} view
   */
  show(view) {
    this.view = view;
    this.rows = new Range(0, this.nRows);
    this.cursor = null;
    this.selectRows(null);
  }

  /** Zoom out to all rows and the whole genome. */
  resetZoom() {
    this.rows = new Range(0, this.nRows);
    this.span = new Range(0, 1);
  }

  /**
   * Zoom in by a factor along each axis, down to one row and one column. By default the centre stays in place.
   * @param {number} rowFactor
   * @param {number} spanFactor
   * @param {number} across The point that stays in place, as a share of the heatmap's width.
   * @param {number} down The same point, as a share of its height.
   */
  zoom(rowFactor, spanFactor, across = 0.5, down = 0.5) {
    const column = columnAt(this.data.columns, this.span.at(across));
    this.rows = this.rows.zoomed(rowFactor, down, 1, this.nRows);
    this.span = this.span.zoomed(spanFactor, across, this.columnSpan(column).size, 1);
  }

  /**
   * Move what is in view.
   * @param {number} across The distance as a share of the heatmap's width.
   * @param {number} down The distance as a share of its height.
   */
  pan(across, down) {
    this.rows = this.rows.shifted(down * this.rows.size, this.nRows);
    this.span = this.span.shifted(across * this.span.size, 1);
  }

  /**
   * Put the cursor on an entry, or on the nearest one that exists, and bring it into view.
   * @param {number} row
   * @param {number} column
   */
  moveCursor(row, column) {
    const cursor = { row: clamp(row, 0, this.nRows - 1), column: clamp(column, 0, this.nColumns - 1) };
    this.cursor = cursor;
    this.rows = this.rows.showing(new Range(cursor.row, cursor.row + 1), this.nRows);
    this.span = this.span.showing(this.columnSpan(cursor.column), 1);
  }

  /**
   * Select the clade of a node. Nothing changes if there is no such node.
   * @param {number} node
   */
  selectNode(node) {
    const { tree } = this.view;
    if (!tree || node < 0 || node >= tree.parent.length) return;
    this.selectedNode = node;
    this.selectedRows = cladeRows(tree, node);
  }

  /**
   * Select rows without regard to the tree, or with null, nothing.
   * @param {Range | null} rows
   */
  selectRows(rows) {
    this.selectedNode = NO_NODE;
    this.selectedRows = rows;
  }

  /**
   * Select a single row.
   * @param {number} row
   */
  selectRow(row) {
    this.selectRows(new Range(row, row + 1));
  }

  /**
   * @param {number} row
   * @returns {number} The node of the smallest clade that holds the row; -1 without a tree.
   */
  nodeOf(row) {
    const { tree } = this.view;
    if (!tree) return NO_NODE;
    // In preorder, a clade comes after all that contain it.
    return tree.start.findLastIndex((start, node) => start <= row && row < tree.stop[node]);
  }

  /** @returns {string[]} The names of the cells in the selected rows, or in all rows if none is selected. */
  selectedCells() {
    const { start, stop } = this.selectedRows ?? new Range(0, this.nRows);
    const { names } = this.data.cells;
    const { cloneOf } = this.view;
    if (!cloneOf) return names.slice(start, stop);
    return names.filter((_, cell) => start <= cloneOf[cell] && cloneOf[cell] < stop);
  }
}
