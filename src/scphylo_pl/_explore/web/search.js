// Finding clones, samples, cells, genes, regions and variants, and what the filters removed.

import { cellsWhere, describeCount, groupTracks } from "./cells.js";
import { counted, element } from "./data.js";
import { append, appendAction } from "./elements.js";
import { columnsIn, goToColumns, looksLikeBands, parseRegion } from "./places.js";
import { Range } from "./range.js";

/** @typedef {import("./state.js").State} State */
/** @typedef {(name: string) => boolean} NameTest */
/** @typedef {{text: string, go: (() => void) | null}} Match What was found, and how to go there, if it is in the page. */

// A cell that was found is shown with this many rows on each side.
const CONTEXT_ROWS = 15;
const MOST_LISTED_MATCHES = 200;

/**
 * Go to the first thing that the query names, and list all if there are several.
 * @param {State} state
 * @param {string} query
 * @returns {string} A sentence that says what was found, or that nothing was.
 */
export function search(state, query) {
  const wholeMatches = findWholeNames(state, query);
  const matches = wholeMatches.length ? wholeMatches : findPartsOfNames(state, query);
  showMatches(matches);
  state.mark = null;
  if (matches.length === 0) return describeFailure(state, query);

  const [first] = matches;
  first.go?.();
  return matches.length === 1 ? `Found ${first.text}.` : `Found ${first.text}. All matches are listed.`;
}

/**
 * List the matches of a search, if there are several.
 * @param {Match[]} matches
 */
export function showMatches(matches) {
  const box = element("matches");
  box.replaceChildren();
  if (matches.length < 2) return;
  append(box, "h3", "Matches");
  const list = append(box, "ul");
  for (const match of matches.slice(0, MOST_LISTED_MATCHES)) {
    appendAction(append(list, "li"), match.text, match.go);
  }
  if (matches.length > MOST_LISTED_MATCHES) append(list, "li", `and ${matches.length - MOST_LISTED_MATCHES} more`);
}

/**
 * @param {State} state
 * @param {string} query
 * @returns {Match[]} All that the query names as a whole, in any letter case.
 */
function findWholeNames(state, query) {
  const lowerQuery = query.toLowerCase();
  /** @type {NameTest} */
  const isQuery = (name) => name.toLowerCase() === lowerQuery;
  const region = parseRegion(state.data, query);
  return [
    ...findLabels(state, isQuery),
    ...findCells(state, isQuery),
    ...findGenes(state, isQuery),
    ...(region ? [matchOfColumns(state, query, columnsIn(state.data.columns, region))] : []),
    ...findRemoved(state, isQuery),
  ];
}

/**
 * @param {State} state
 * @param {string} query
 * @returns {Match[]} All whose name holds the query, in any letter case.
 */
function findPartsOfNames(state, query) {
  const lowerQuery = query.toLowerCase();
  /** @type {NameTest} */
  const holdsQuery = (name) => name.toLowerCase().includes(lowerQuery);
  // Names of variants write a place without "chr", and with colons between its parts.
  const asVariant = lowerQuery.replace(/^chr/, "").replace(/[/>]/g, ":");
  return [
    ...findVariants(state, query, holdsQuery),
    ...findLabels(state, holdsQuery),
    ...findCells(state, holdsQuery),
    ...findRemoved(state, (name) => holdsQuery(name) || name.toLowerCase() === asVariant),
  ];
}

/**
 * @param {State} state
 * @param {NameTest} isWanted It is tried on each label alone, and after its track's name, as in "clone A".
 * @returns {Match[]} The clones, samples and other groups of that name that have cells.
 */
function findLabels(state, isWanted) {
  const matches = [];
  for (const track of groupTracks(state.data)) {
    for (const [code, label] of track.labels.entries()) {
      const name = `${track.name} ${label}`;
      if (!isWanted(label) && !isWanted(name)) continue;
      const cells = cellsWhere(state.data, (cell) => track.codes[cell] === code);
      const go = () => {
        state.selectLabel(track, code);
        state.rows = new Range(0, state.nRows);
      };
      if (cells.length) matches.push({ text: `${name}, with ${describeCount(state.data, cells)}`, go });
    }
  }
  return matches;
}

/**
 * @param {State} state
 * @param {NameTest} isWanted
 * @returns {Match[]} Each cell of such a name. If there are several, a match for all of them comes first.
 */
function findCells(state, isWanted) {
  const { names } = state.data.cells;
  const cells = cellsWhere(state.data, (cell) => isWanted(names[cell]));
  const matches = cells.map((cell) => ({ text: `the cell ${names[cell]}`, go: () => goToCell(state, cell) }));
  if (cells.length < 2) return matches;
  const selectAll = () => {
    state.show(state.data.cells);
    state.selectCells(cells);
  };
  return [{ text: `${describeCount(state.data, cells)} with such a name`, go: selectAll }, ...matches];
}

/**
 * @param {State} state
 * @param {NameTest} isWanted
 * @returns {Match[]} Each gene of such a name.
 */
function findGenes(state, isWanted) {
  const { columns, genes } = state.data;
  const wanted = genes.filter(([name]) => isWanted(name));
  return wanted.map(([name, chr, start, end]) => matchOfColumns(state, name, columnsIn(columns, { chr, start, end })));
}

/**
 * @param {State} state
 * @param {string} query
 * @param {NameTest} isWanted
 * @returns {Match[]} Each variant of such a name. If there are several, a match for all of them comes first.
 */
function findVariants(state, query, isWanted) {
  const names = state.data.columns.names ?? [];
  const columns = [...names.keys()].filter((column) => isWanted(names[column]));
  const matches = columns.map((column) => ({
    text: `the variant ${names[column]}`,
    go: () => goToColumns(state, names[column], [column]),
  }));
  return columns.length < 2 ? matches : [matchOfColumns(state, query, columns), ...matches];
}

/**
 * @param {State} state
 * @param {NameTest} isWanted
 * @returns {Match[]} Each cell or variant of such a name that a filter removed, with the reason.
 */
function findRemoved(state, isWanted) {
  return state.data.removed.flatMap(({ noun, reason, names }) =>
    names.filter(isWanted).map((name) => ({ text: `the ${noun} ${name}, which was removed: ${reason}`, go: null })),
  );
}

/**
 * @param {State} state
 * @param {string} name
 * @param {number[]} columns
 * @returns {Match} The match for something that lies in those columns, which may be none.
 */
function matchOfColumns(state, name, columns) {
  const noun = state.data.columns.names ? "variant" : "bin";
  if (columns.length === 0) return { text: `${name}, but no ${noun} lies there`, go: null };
  return { text: `${name}, in ${counted(columns.length, noun)}`, go: () => goToColumns(state, name, columns) };
}

/**
 * Select a cell, zoom to the rows around it, and put the cursor on it.
 * @param {State} state
 * @param {number} cell
 */
function goToCell(state, cell) {
  state.show(state.data.cells);
  const start = Math.max(0, cell - CONTEXT_ROWS);
  const stop = Math.min(state.nRows, cell + 1 + CONTEXT_ROWS);
  state.rows = new Range(start, stop);
  state.selectRow(cell);
  state.moveCursor(cell, state.firstColumnInView);
}

/**
 * @param {State} state
 * @param {string} query
 * @returns {string} That nothing was found, and what this page cannot search for.
 */
function describeFailure(state, query) {
  const { bands, columns, genes } = state.data;
  if (bands.length === 0 && looksLikeBands(state.data, query)) {
    return "This page was made without a genome, so it knows no arms or bands. Type a range, such as 8:120-130Mb.";
  }
  // The names of variants have their genes in them.
  const knowsGenes = genes.length > 0 || columns.names !== null;
  const hint = knowsGenes ? "" : " This page was made without a list of genes.";
  return `Nothing is called "${query}".${hint}`;
}
