// What is in view and what is selected.

import { cellsInRows, cellsWhere, rowOfCell, rowsOfCells } from "./cells.js";
import { columnAt, rowOffset } from "./data.js";
import { clamp, Range } from "./range.js";

/** @typedef {import("./data.js").Data} Data */
/** @typedef {import("./data.js").Tree} Tree */
/** @typedef {import("./data.js").View} View */
/** @typedef {import("./data.js").Track} Track */

/**
 * @typedef {{view: View, tree: Tree, node: number}} Branch A node of the tree of one of the views.
 *
 * @typedef {object} Selection It is a set of cells, so it holds in both views. It is replaced, and never changed.
 * @property {"clade" | "label" | "row" | "cells"} kind How the cells were chosen.
 * @property {number[]} cells Their rows in the view of cells.
 * @property {string} name What they are called, such as "clone A"; empty if they have no name.
 * @property {Branch | null} branch The branch that leads to the clade or to the clone.
 */

export const NO_NODE = -1;

/**
 * @param {Tree} tree
 * @param {number} node
 * @returns {Range} The rows of the node's clade.
 */
export function cladeRows(tree, node) {
  return new Range(tree.start[node], tree.stop[node]);
}

/**
 * @param {Tree} tree
 * @param {number} row
 * @returns {number} The node of the smallest clade that holds the row.
 */
export function nodeOfRow(tree, row) {
  // In preorder, a clade comes after all that contain it.
  return tree.start.findLastIndex((start, node) => start <= row && row < tree.stop[node]);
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
    /** @type {Selection | null} */
    this.selection = null;
    /** @type {Range[]} The rows of the present view that hold selected cells, as runs from the top down. */
    this.selectedRows = [];
    /** @type {{name: string, columns: number[]} | null} The gene, region or variants that the user went to. */
    this.mark = null;
    /** @type {{row: number, column: number | null} | null} The entry that the line above the picture describes. */
    this.described = null;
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

  /** @returns {number} The column at the left edge of the heatmap. */
  get firstColumnInView() {
    return columnAt(this.data.columns, this.span.start);
  }

  /** @returns {number} The node of the present view whose clade is selected; -1 if there is none. */
  get selectedNode() {
    const branch = this.selection?.kind === "clade" ? this.selection.branch : null;
    return branch?.view === this.view ? branch.node : NO_NODE;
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
   * Switch to a view, with all its rows in sight and the same cells selected.
   * @param {View} view
   */
  show(view) {
    this.view = view;
    this.rows = new Range(0, this.nRows);
    this.cursor = null;
    this.described = null;
    this.select(this.selection);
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
   * Zoom by a factor along each axis, toward the selection if there is one, and with any cursor kept in view.
   * @param {number} rowFactor
   * @param {number} spanFactor
   */
  zoomToward(rowFactor, spanFactor) {
    this.zoom(rowFactor, spanFactor);
    if (this.cursor) this.moveCursor(this.cursor.row, this.cursor.column);
    if (this.selectedRows.length === 0 || rowFactor === 1) return;
    const longestRun = this.selectedRows.reduce((longest, run) => (run.size > longest.size ? run : longest));
    this.rows = this.rows.shifted(longestRun.at(0.5) - this.rows.at(0.5), this.nRows);
  }

  /** Zoom to the rows from the first selected one to the last. */
  zoomToSelection() {
    const runs = this.selectedRows;
    if (runs.length) this.rows = new Range(runs[0].start, runs[runs.length - 1].stop);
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
   * Replace the selection.
   * @param {Selection | null} selection
   */
  select(selection) {
    this.selection = selection;
    this.selectedRows = selection ? rowsOfCells(this.view, selection.cells) : [];
  }

  /** Select nothing, and mark no place. */
  clearSelection() {
    this.select(null);
    this.mark = null;
  }

  /**
   * Select the clade of a node. Nothing changes if there is no such node.
   * @param {number} node
   */
  selectNode(node) {
    const { view } = this;
    const { tree } = view;
    if (!tree || node < 0 || node >= tree.parent.length) return;
    const cells = cellsInRows(this.data, view, cladeRows(tree, node));
    this.select({ kind: "clade", cells, name: "", branch: { view, tree, node } });
  }

  /**
   * Select a clone, a sample or another group.
   * @param {Track} track A track of the view of cells.
   * @param {number} code The position of the group's label; -1 for the cells without one.
   */
  selectLabel(track, code) {
    const cells = cellsWhere(this.data, (cell) => track.codes[cell] === code);
    const name = code < 0 ? `no ${track.name}` : `${track.name} ${track.labels[code]}`;
    const { clones } = this.data;
    let branch = null;
    if (clones?.tree && clones.tracks[0].name === track.name && code >= 0) {
      branch = { view: clones, tree: clones.tree, node: nodeOfRow(clones.tree, rowOfCell(clones, cells[0])) };
    }
    this.select({ kind: "label", cells, name, branch });
  }

  /**
   * Select the group that a row has in one of the tracks of the present view. A numeric track has no groups.
   * @param {Track} shownTrack
   * @param {number} row
   */
  selectLabelOfRow(shownTrack, row) {
    const track = this.data.cells.tracks.find(({ name }) => name === shownTrack.name);
    if (track && !track.isNumeric) this.selectLabel(track, shownTrack.codes[row]);
  }

  /**
   * Select cells without regard to the tree.
   * @param {number[]} cells
   */
  selectCells(cells) {
    this.select({ kind: "cells", cells, name: "", branch: null });
  }

  /**
   * Select a single row: a cell, or a clone.
   * @param {number} row
   */
  selectRow(row) {
    if (this.view === this.data.clones) {
      this.selectLabelOfRow(this.view.tracks[0], row);
    } else {
      this.select({ kind: "row", cells: [row], name: "", branch: null });
    }
  }
}
