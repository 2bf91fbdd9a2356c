// Drawing the branches of the tree, and finding the one that was clicked.

import { WELL_SUPPORTED } from "./data.js";
import { INK, MARGIN, rowY, SELECTION_COLOUR, treeX } from "./frame.js";
import { clamp } from "./range.js";
import { NO_NODE, nodeOfRow } from "./state.js";

/** @typedef {import("./data.js").Tree} Tree */
/** @typedef {import("./frame.js").Frame} Frame */
/** @typedef {import("./state.js").State} State */

const DOUBTFUL_COLOUR = "#999999";
// A click finds a branch within this many CSS pixels.
const CLICK_REACH = 12;

/**
 * Draw the tree: doubtful branches dashed, and the selected clade in blue.
 * @param {CanvasRenderingContext2D} pen
 * @param {Frame} frame
 * @param {State} state
 */
export function drawTree(pen, frame, state) {
  const { tree } = state.view;
  if (!tree) return;
  // The lines of each style are gathered in one path, which is much faster than drawing them one by one.
  const plainPath = new Path2D();
  const doubtfulPath = new Path2D();
  const selectedPath = new Path2D();

  let node = 0;
  while (node < tree.parent.length) {
    const parent = tree.parent[node];
    const isRoot = parent < 0;
    const x = treeX(frame, tree.x[node]);
    const y = rowY(frame, state, tree.y[node]);
    const parentX = isRoot ? MARGIN : treeX(frame, tree.x[parent]);
    const parentY = isRoot ? y : rowY(frame, state, tree.y[parent]);

    const isSelected = isInClade(tree, node, state.selectedNode);
    const isDoubtful = (tree.support[node] ?? 1) < WELL_SUPPORTED;
    const solidPath = isSelected ? selectedPath : plainPath;
    const branchPath = isDoubtful && !isSelected ? doubtfulPath : solidPath;
    addLine(branchPath, parentX, y, x, y);
    addLine(solidPath, parentX, parentY, parentX, y);

    // A node without children ends in a line along the rows that it holds.
    const isLeaf = tree.next[node] === node + 1;
    if (isLeaf) {
      const top = rowY(frame, state, tree.start[node] + 0.5);
      const bottom = rowY(frame, state, tree.stop[node] - 0.5);
      addLine(solidPath, x, top, x, bottom);
    }
    node = showsInnerBranches(frame, state, tree, node) ? node + 1 : tree.next[node];
  }

  if (state.view === state.data.clones) {
    strokePath(pen, linesToRows(frame, state, tree), { colour: DOUBTFUL_COLOUR, width: 1, dashes: [1, 2] });
  }
  strokePath(pen, plainPath, { colour: INK, width: 1, dashes: [] });
  strokePath(pen, doubtfulPath, { colour: DOUBTFUL_COLOUR, width: 1, dashes: [3, 2] });
  strokePath(pen, selectedPath, { colour: SELECTION_COLOUR, width: 2, dashes: [] });
}

/**
 * @param {Frame} frame
 * @param {State} state
 * @param {Tree} tree
 * @returns {Path2D} A line from each row's node to the row. A clone that others descend from has no other.
 */
function linesToRows(frame, state, tree) {
  const path = new Path2D();
  for (let row = 0; row < state.nRows; row++) {
    const node = nodeOfRow(tree, row);
    const x = treeX(frame, tree.x[node]);
    const y = rowY(frame, state, row + 0.5);
    addLine(path, x, rowY(frame, state, tree.y[node]), x, y);
    addLine(path, x, y, frame.tree + MARGIN, y);
  }
  return path;
}

/**
 * @param {Tree} tree
 * @param {number} node
 * @param {number} ancestor A node, or -1 for none.
 * @returns {boolean} Whether `node` is `ancestor` or descends from it.
 */
function isInClade(tree, node, ancestor) {
  return ancestor !== NO_NODE && ancestor <= node && node < tree.next[ancestor];
}

/**
 * @param {Frame} frame
 * @param {State} state
 * @param {Tree} tree
 * @param {number} node
 * @returns {boolean} Whether the node's clade is in view and at least a pixel tall, so that its branches can be seen.
 */
function showsInnerBranches(frame, state, tree, node) {
  const isInView = tree.stop[node] >= state.rows.start && tree.start[node] <= state.rows.stop;
  const rowsPerPixel = state.rows.size / frame.height;
  return isInView && tree.stop[node] - tree.start[node] >= rowsPerPixel;
}

/**
 * Add a straight line to a path.
 * @param {Path2D} path
 * @param {number} fromX
 * @param {number} fromY
 * @param {number} toX
 * @param {number} toY
 */
function addLine(path, fromX, fromY, toX, toY) {
  path.moveTo(fromX, fromY);
  path.lineTo(toX, toY);
}

/**
 * Draw the lines of a path in one style.
 * @param {CanvasRenderingContext2D} pen
 * @param {Path2D} path
 * @param {{colour: string, width: number, dashes: number[]}} style
 */
function strokePath(pen, path, style) {
  pen.strokeStyle = style.colour;
  pen.lineWidth = style.width;
  pen.setLineDash(style.dashes);
  pen.stroke(path);
}

/**
 * @param {Frame} frame
 * @param {State} state
 * @param {number} x
 * @param {number} y
 * @returns {number | null} The node whose branch is nearest to that point of the canvas; null if none is in reach.
 */
export function branchAt(frame, state, x, y) {
  const { tree } = state.view;
  if (!tree) return null;
  let nearestNode = null;
  let nearestDistance = CLICK_REACH;
  for (const [node, parent] of tree.parent.entries()) {
    const left = parent < 0 ? 0 : treeX(frame, tree.x[parent]);
    const right = treeX(frame, tree.x[node]);
    const closestX = clamp(x, left, right);
    const distance = Math.hypot(x - closestX, y - rowY(frame, state, tree.y[node]));
    if (distance < nearestDistance) {
      nearestNode = node;
      nearestDistance = distance;
    }
  }
  return nearestNode;
}
