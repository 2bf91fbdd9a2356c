// Finding a cell, a region or a gene.

import { count } from "./data.js";

/** @typedef {import("./state.js").State} State */

const REGION = /^(?:chr)?(\w+)(?::([\d,.]+)\s*(mb|kb)?(?:\s*-\s*([\d,.]+)\s*(mb|kb)?)?)?$/i;

/**
 * Go to what the words name, and say what was found.
 * @param {State} state
 * @param {string} words
 */
export function search(state, words) {
  const [{ cells, columns, genes }, lower] = [state.data, words.toLowerCase()];
  const exact = cells.names.indexOf(words);
  if (exact >= 0) return goToCell(state, exact);
  const gene = genes.find(([name]) => name.toLowerCase() === lower);
  if (gene) return goToRegion(state, ...gene) ?? `No bin or variant lies in ${gene[0]}.`;
  const region = REGION.exec(words);
  if (region) {
    const unit = { mb: 1e6, kb: 1e3 }[(region[5] ?? region[3] ?? "").toLowerCase()] ?? 1;
    const [start, end] = [region[2] ?? "0", region[4] ?? region[2] ?? "Infinity"].map(
      (text) => unit * Number(text.replaceAll(",", "")),
    );
    const found = goToRegion(state, words, region[1], start, end);
    if (found) return found;
  }
  const variant = (columns.names ?? []).findIndex((name) => name.toLowerCase().includes(lower));
  if (variant >= 0) return goToColumns(state, columns.names?.[variant] ?? "", variant, variant);
  const cell = cells.names.findIndex((name) => name.toLowerCase().includes(lower));
  if (cell >= 0) return goToCell(state, cell);
  const hint = genes.length || columns.names ? "" : " To search for genes, make this page with `genes=` or --genes.";
  return `Nothing is called "${words}".${hint}`;
}

/** @type {(state: State, cell: number) => string} */
function goToCell(state, cell) {
  const { names } = state.data.cells;
  state.show(state.data.cells);
  state.rows = [Math.max(0, cell - 15), Math.min(names.length, cell + 16)];
  state.selectRows([cell, cell + 1]);
  return `Found the cell ${names[cell]}.`;
}

/** @type {(state: State, name: string, chr: string, start: number, end: number) => string | null} */
function goToRegion(state, name, chr, start, end) {
  const { columns } = state.data;
  /** @type {(own: string, column: number) => boolean} */
  const isWithin = (own, column) =>
    own.toLowerCase() === chr.toLowerCase() && columns.end[column] >= start && columns.start[column] <= end;
  const first = columns.chr.findIndex(isWithin);
  return first < 0 ? null : goToColumns(state, name, first, columns.chr.findLastIndex(isWithin));
}

/** @type {(state: State, name: string, first: number, last: number) => string} */
function goToColumns(state, name, first, last) {
  const { edges, names } = state.data.columns;
  // A short stretch means little without its neighbours.
  const margin = last - first < 3 ? 5 : 0;
  state.span = [edges[Math.max(0, first - margin)], edges[Math.min(state.width, last + 1 + margin)]];
  state.pointAt(Math.ceil(state.rows[0]), first);
  return `Found ${name}, in ${count(last - first + 1)} ${names ? "variant" : "bin"}${last > first ? "s" : ""}.`;
}
