// Places in the genome: how people type them, which columns they cover, and going to them.

import { Range } from "./range.js";

/** @typedef {import("./data.js").Columns} Columns */
/** @typedef {import("./data.js").Data} Data */
/** @typedef {import("./data.js").Region} Region */
/** @typedef {import("./state.js").State} State */

// These patterns are for a query in lower case, without spaces or commas.
const CHROMOSOME_PATTERN = String.raw`(?:chr(?:omosome)?)?(?<chr>[^:]+?)`;
const NUMBER_PATTERN = String.raw`\d*\.?\d+`;
const START_PATTERN = String.raw`(?<start>${NUMBER_PATTERN})(?<startUnit>[km]?)(?:bp?)?`;
const END_PATTERN = String.raw`(?:-|\u2013|\.\.|to)(?<end>${NUMBER_PATTERN})(?<endUnit>[km]?)(?:bp?)?`;
// A chromosome, perhaps with a position or a stretch: "8", "chr8:120mb", "8:120-130mb" or "17:500kb-2mb".
const RANGE_PATTERN = new RegExp(`^${CHROMOSOME_PATTERN}(?::${START_PATTERN}(?:${END_PATTERN})?)?$`);
// An arm, a band, or a run of those: "17p", "8q24.1" or "8q21-q24".
const BANDS_PATTERN = new RegExp(String.raw`^${CHROMOSOME_PATTERN}(?<first>[pq][\d.]*)(?:-(?<last>[pq]?[\d.]*))?$`);
/** @type {Record<string, number>} */
const BASES_PER_UNIT = { m: 1e6, k: 1e3, "": 1 };

// A stretch of this few columns means little alone, so it is shown with some on each side.
const FEW_COLUMNS = 3;
const CONTEXT_COLUMNS = 5;

/**
 * @param {Data} data
 * @param {string} query
 * @returns {Region | null} The place that the query spells on one of the data's chromosomes; null if there is none.
 */
export function parseRegion(data, query) {
  const text = compact(query);
  const range = RANGE_PATTERN.exec(text)?.groups;
  const chr = findChromosome(data.columns, range?.chr);
  if (!range || chr === undefined) return parseBands(data, text);
  if (range.start === undefined) return { chr, start: 0, end: Infinity };

  // A unit that is given once holds for both ends, as in "120-130Mb".
  const start = Number(range.start) * BASES_PER_UNIT[range.startUnit || range.endUnit || ""];
  const end = range.end === undefined ? start : Number(range.end) * BASES_PER_UNIT[range.endUnit || range.startUnit];
  return { chr, start, end };
}

/**
 * @param {Data} data
 * @param {string} query
 * @returns {boolean} Whether the query is spelt like an arm or a band of one of the data's chromosomes.
 */
export function looksLikeBands(data, query) {
  const parts = BANDS_PATTERN.exec(compact(query))?.groups;
  return findChromosome(data.columns, parts?.chr) !== undefined;
}

/**
 * @param {string} query
 * @returns {string} The query as the patterns take it. The space of "chr8 120-130" stands for a colon.
 */
function compact(query) {
  const withColon = query.toLowerCase().replace(/^(?!chr(?:omosome)?\s)(\w+)\s+(?=\d)/, "$1:");
  return withColon.replace(/[\s,]/g, "");
}

/**
 * @param {Columns} columns
 * @param {string | undefined} name In lower case.
 * @returns {string | undefined} The chromosome of that name, as the data spell it.
 */
function findChromosome(columns, name) {
  return columns.chr.find((chr) => chr.toLowerCase() === name);
}

/**
 * @param {Data} data
 * @param {string} text
 * @returns {Region | null} The stretch from the first to the last of the bands that the text names.
 */
function parseBands(data, text) {
  const parts = BANDS_PATTERN.exec(text)?.groups;
  const chr = findChromosome(data.columns, parts?.chr);
  if (!parts || chr === undefined) return null;

  const { first } = parts;
  const last = parts.last || first;
  // In "8q21-24", the second band is on the arm of the first.
  const lastWithArm = /^[pq]/.test(last) ? last : first[0] + last;
  const starts = [];
  const ends = [];
  for (const wanted of [first, lastWithArm]) {
    const bands = data.bands.filter(([name, bandChr]) => bandChr === chr && name.startsWith(wanted));
    if (bands.length === 0) return null;
    starts.push(...bands.map(([, , start]) => start));
    ends.push(...bands.map(([, , , end]) => end));
  }
  return { chr, start: Math.min(...starts), end: Math.max(...ends) };
}

/**
 * @param {Columns} columns
 * @param {Region} region
 * @returns {number[]} The columns that overlap the region. Those of variants need not lie side by side.
 */
export function columnsIn(columns, region) {
  return [...columns.chr.keys()].filter((column) => {
    const overlaps = columns.end[column] >= region.start && columns.start[column] <= region.end;
    return overlaps && columns.chr[column] === region.chr;
  });
}

/**
 * Zoom to some columns, mark them, and put the cursor on the first.
 * @param {State} state
 * @param {string} name What lies in those columns.
 * @param {number[]} columns In rising order.
 */
export function goToColumns(state, name, columns) {
  const { edges } = state.data.columns;
  const first = columns[0];
  const last = columns[columns.length - 1];
  // Some of what lies on each side shows where the stretch begins and ends.
  const context = columns.length <= FEW_COLUMNS ? CONTEXT_COLUMNS : Math.floor(columns.length / 10);
  const start = Math.max(0, first - context);
  const stop = Math.min(state.nColumns, last + 1 + context);
  state.span = new Range(edges[start], edges[stop]);
  state.mark = { name, columns };
  state.moveCursor(state.cursor?.row ?? Math.ceil(state.rows.start), first);
}
