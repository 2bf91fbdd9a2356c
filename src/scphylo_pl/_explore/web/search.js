// Finding a cell, a region or a gene.

import { counted } from "./data.js";
import { Range } from "./range.js";

/** @typedef {import("./state.js").State} State */
/** @typedef {{chr: string, start: number, end: number}} Region The first and the last base of a stretch. */

// A chromosome, perhaps with a position or a stretch: "8", "chr8:120Mb", "8:120-130Mb" or "8:1,000-2,000".
const CHROMOSOME_PATTERN = String.raw`(?:chr)?(?<chr>\w+)`;
const START_PATTERN = String.raw`(?<start>[\d,.]+)\s*(?<startUnit>mb|kb)?`;
const END_PATTERN = String.raw`\s*-\s*(?<end>[\d,.]+)\s*(?<endUnit>mb|kb)?`;
const REGION_PATTERN = new RegExp(`^${CHROMOSOME_PATTERN}(?::${START_PATTERN}(?:${END_PATTERN})?)?$`, "i");
/** @type {Record<string, number>} */
const BASES_PER_UNIT = { mb: 1e6, kb: 1e3 };

// A cell that was found is shown with this many rows on each side.
const CONTEXT_ROWS = 15;
// A stretch of this few columns means little alone, so it is shown with some on each side.
const FEW_COLUMNS = 3;
const CONTEXT_COLUMNS = 5;

/**
 * Go to what the query names. Whole names of cells and genes come first, then regions, then parts of names.
 * @param {State} state
 * @param {string} query
 * @returns {string} A sentence that says what was found, or that nothing was.
 */
export function search(state, query) {
  const { cells, columns, genes } = state.data;
  const lowerQuery = query.toLowerCase();

  const exactCell = cells.names.indexOf(query);
  if (exactCell >= 0) return goToCell(state, exactCell);

  const gene = genes.find(([name]) => name.toLowerCase() === lowerQuery);
  if (gene) {
    const [name, chr, start, end] = gene;
    const geneColumns = columnsIn(state, { chr, start, end });
    return geneColumns ? goToColumns(state, name, geneColumns) : `No bin or variant lies in ${name}.`;
  }

  const region = parseRegion(query);
  const regionColumns = region ? columnsIn(state, region) : null;
  if (regionColumns) return goToColumns(state, query, regionColumns);

  const variantNames = columns.names ?? [];
  const variant = variantNames.findIndex((name) => name.toLowerCase().includes(lowerQuery));
  if (variant >= 0) return goToColumns(state, variantNames[variant], new Range(variant, variant + 1));

  const cell = cells.names.findIndex((name) => name.toLowerCase().includes(lowerQuery));
  if (cell >= 0) return goToCell(state, cell);

  // The names of variants have their genes in them.
  const knowsGenes = genes.length > 0 || columns.names !== null;
  const hint = knowsGenes ? "" : " To search for genes, make this page with `genes=` or --genes.";
  return `Nothing is called "${query}".${hint}`;
}

/**
 * @param {string} query
 * @returns {Region | null} The chromosome, position or stretch that the query spells; null if it spells none.
 */
function parseRegion(query) {
  const parts = REGION_PATTERN.exec(query)?.groups;
  if (!parts) return null;
  if (parts.start === undefined) return { chr: parts.chr, start: 0, end: Infinity };

  // One unit holds for both ends, as in "120-130Mb".
  const unit = parts.endUnit ?? parts.startUnit;
  const basesPerUnit = unit ? BASES_PER_UNIT[unit.toLowerCase()] : 1;
  const start = Number(parts.start.replaceAll(",", ""));
  const end = parts.end === undefined ? start : Number(parts.end.replaceAll(",", ""));
  return { chr: parts.chr, start: basesPerUnit * start, end: basesPerUnit * end };
}

/**
 * @param {State} state
 * @param {Region} region
 * @returns {Range | null} The columns from the first to the last that overlap the region; null if none does.
 */
function columnsIn(state, region) {
  const { columns } = state.data;
  /** @type {(chr: string, column: number) => boolean} */
  const overlaps = (chr, column) => {
    const isOnChromosome = chr.toLowerCase() === region.chr.toLowerCase();
    return isOnChromosome && columns.end[column] >= region.start && columns.start[column] <= region.end;
  };
  const first = columns.chr.findIndex(overlaps);
  if (first < 0) return null;
  const last = columns.chr.findLastIndex(overlaps);
  return new Range(first, last + 1);
}

/**
 * Select a cell, and zoom to the rows around it.
 * @param {State} state
 * @param {number} cell Its row in the view of cells.
 * @returns {string} A sentence that says what was found.
 */
function goToCell(state, cell) {
  state.show(state.data.cells);
  const start = Math.max(0, cell - CONTEXT_ROWS);
  const stop = Math.min(state.nRows, cell + 1 + CONTEXT_ROWS);
  state.rows = new Range(start, stop);
  state.selectRow(cell);
  return `Found the cell ${state.view.names[cell]}.`;
}

/**
 * Zoom to some columns, and put the cursor on the first.
 * @param {State} state
 * @param {string} name What lies in those columns.
 * @param {Range} target
 * @returns {string} A sentence that says what was found.
 */
function goToColumns(state, name, target) {
  const { edges, names } = state.data.columns;
  const context = target.size <= FEW_COLUMNS ? CONTEXT_COLUMNS : 0;
  const start = Math.max(0, target.start - context);
  const stop = Math.min(state.nColumns, target.stop + context);
  state.span = new Range(edges[start], edges[stop]);
  state.moveCursor(Math.ceil(state.rows.start), target.start);
  return `Found ${name}, in ${counted(target.size, names ? "variant" : "bin")}.`;
}
