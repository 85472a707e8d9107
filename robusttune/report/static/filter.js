// A filter is words, all of which a trial must have, and comparisons such as lr<0.01 or state=failed.

const COMPARISONS = {
  "<=": (cell, bound) => cell <= bound,
  ">=": (cell, bound) => cell >= bound,
  "<": (cell, bound) => cell < bound,
  ">": (cell, bound) => cell > bound,
};
const escapeForPattern = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");

// Returns a test of a row. Throws if a comparison lacks its number.
function parseFilter(study, query) {
  const columns = Object.entries(study.columns);
  const labels = columns.map(([, column]) => column.label).filter(Boolean);
  const names = labels
    .sort((one, other) => other.length - one.length)
    .map(escapeForPattern)
    .join("|");
  const terms = new RegExp(
    `(?:(${names})\\s*(<=|>=|!=|<|>|=)\\s*)(?:"([^"]*)"|(\\S*))|"([^"]*)"|(\\S+)`,
    "gi",
  );
  const tests = [...query.matchAll(terms)].map(
    ([, name, operator, quoted, plain, phrase, word]) => {
      if (!name) return hasText(study, (phrase ?? word).toLowerCase());
      const named = columns.filter(
        ([, column]) => column.label.toLowerCase() === name.toLowerCase(),
      );
      const [, column] = named.find(([, one]) => one.label === name) ?? named[0];
      return comparison(column, operator, quoted ?? plain);
    },
  );
  return (row) => tests.every((test) => test(row));
}

function hasText(study, text) {
  const columns = Object.entries(study.columns);
  study.texts ??= study.rows.map((row) =>
    columns
      .map(([key, { cells }]) => cellText(key, cells[row]))
      .join("\n")
      .toLowerCase(),
  );
  return (row) => study.texts[row].includes(text);
}

function comparison({ label, cells }, operator, text) {
  const bound = text === "" ? NaN : Number(text);
  if (operator in COMPARISONS) {
    if (Number.isNaN(bound)) throw new SyntaxError(`${label} ${operator} needs a number`);
    return (row) => typeof cells[row] === "number" && COMPARISONS[operator](cells[row], bound);
  }
  const isEqual = (cell) =>
    cell === bound || String(cell ?? "").toLowerCase() === text.toLowerCase();
  return (row) => isEqual(cells[row]) === (operator === "=");
}
