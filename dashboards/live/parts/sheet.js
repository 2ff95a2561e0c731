// Changes to the cells of the study table: its header, and then its rows.

const nameOf = (cell) => cell.trim().toLowerCase();

export const columnOf = (cells, name) =>
  cells[0].findIndex((cell) => nameOf(cell) === nameOf(name));

// With rows that are given by the names of their columns. Columns are added as needed.
export function withRows(cells, header, rows) {
  const grown = structuredClone(cells);
  const columns = header.map((name, at) => {
    const isNew = !name.trim() || header.findIndex((other) => nameOf(other) === nameOf(name)) < at;
    const known = isNew ? -1 : columnOf(grown, name);
    return known < 0 ? grown[0].push(name) - 1 : known;
  });
  for (const row of rows) {
    const line = [];
    row.forEach((cell, at) => (line[(columns[at] ??= grown[0].push("") - 1)] = cell));
    grown.push(line);
  }
  return squared(grown);
}

// As a spreadsheet copies them: a cell with a tab or a line break is in quotes.
export function pastedCells(text) {
  const rows = [[]];
  const cell = /(?:"((?:[^"]|"")*)"|([^\t\n]*))(\t|\n|$)/gy;
  for (const [, quoted, plain, end] of text.replaceAll("\r", "").matchAll(cell)) {
    rows.at(-1).push(plain ?? quoted.replaceAll('""', '"').replaceAll("\n", " "));
    if (!end) break;
    if (end === "\n") rows.push([]);
  }
  return rows.at(-1).join("") ? rows : rows.slice(0, -1);
}

// A sheet with its own header goes in by the names of its columns, in place of the rows it covers.
export function withPasted(cells, pasted, row, column) {
  const header = pasted.findIndex((line) => line.some((cell) => nameOf(cell) === "position"));
  if (header >= 0 && pasted[header].length > 1) {
    const [rows, start] = [pasted.slice(header + 1), Math.max(row, 1)];
    const whole = withRows(cells, pasted[header], rows);
    const added = whole.splice(cells.length);
    whole.splice(start, added.length, ...added);
    return whole;
  }
  const grown = structuredClone(cells);
  for (const [i, line] of pasted.entries()) {
    for (const [j, cell] of line.entries()) (grown[row + i] ??= [])[column + j] = cell;
  }
  return squared(grown);
}

function squared(cells) {
  const length = Math.max(...cells.map((line) => line.length));
  return cells.map((line) => Array.from({ length }, (_, j) => line[j] ?? ""));
}
