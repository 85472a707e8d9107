// Turns the tree of query.js into a test of a study's rows.

const ORDERINGS = {
  "<=": (one, other) => one <= other,
  ">=": (one, other) => one >= other,
  "<": (one, other) => one < other,
  ">": (one, other) => one > other,
};
const MIRRORED = { "<": ">", "<=": ">=", ">": "<", ">=": "<=" };
const SECONDS = { ms: 0.001, s: 1, m: 60, min: 60, h: 3600 };
const MOST_NAMED = 6;
// Optuna's names for our columns and states are understood too.
const OTHER_COLUMN_NAMES = new Map([
  ...["id", "number", "trial"].map((name) => [name, "id"]),
  ...["score", "value"].map((name) => [name, "measure0"]),
  ["step", "step"],
]);
const PREFIXES = { param: /^params[_.]/i, attribute: /^user_attrs[_.]/i };
const OTHER_STATE_NAMES = new Map([
  ["pruned", "stopped"],
  ["early_stopped", "stopped"],
  ["fail", "failed"],
  ["completed", "complete"],
]);

// Returns `passes(row)`, and `whyNone()`, which names a condition that no trial meets.
function parseFilter(study, query) {
  const labels = Object.values(study.columns).map(({ label }) => label);
  const conditions = [];
  const testOf = (node, isWanted) => {
    if (node.not) {
      const test = testOf(node.not, !isWanted);
      return (row) => !test(row);
    }
    const tests = (node.any ?? node.all)?.map((part) => testOf(part, isWanted));
    if (tests) return (row) => tests[node.any ? "some" : "every"]((test) => test(row));
    const condition = node.operator ? comparison(study, node) : hasText(study, node.text);
    if (isWanted) conditions.push(condition);
    return condition.test;
  };
  const passes = testOf(new QueryReader(query, labels).read(), true);
  const whyNone = () => conditions.find(({ test }) => !study.rows.some(test))?.whyNone() ?? "";
  return { passes, whyNone };
}

function hasText(study, text) {
  const [columns, wanted] = [Object.entries(study.columns), text.toLowerCase()];
  study.texts ??= study.rows.map((row) =>
    columns
      .map(([key, { cells }]) => cellText(key, cells[row]))
      .join("\n")
      .toLowerCase(),
  );
  const state = OTHER_STATE_NAMES.get(wanted);
  return {
    test: (row) => study.texts[row].includes(wanted) || study.columns.state.cells[row] === state,
    whyNone: () =>
      `No cell has “${text}”.` +
      (keyOf(study, text) ? ` To compare that column, follow it by ${OPERATORS.join(", ")}.` : ""),
  };
}

function keyOf(study, name) {
  const among = (kind, wanted) => {
    const keys = Object.keys(study.columns).filter((key) => key.startsWith(kind));
    const labelOf = (key) => study.columns[key].label;
    return (
      keys.find((key) => labelOf(key) === wanted) ??
      keys.find((key) => labelOf(key).toLowerCase() === wanted.toLowerCase())
    );
  };
  const prefixed = Object.entries(PREFIXES).map(
    ([kind, prefix]) => prefix.test(name) && among(kind, name.replace(prefix, "")),
  );
  const found = [among("", name), ...prefixed, OTHER_COLUMN_NAMES.get(name.toLowerCase())];
  return found.find((key) => key && key in study.columns);
}

function comparison(study, { left, operator, right }) {
  const [key, otherKey] = [left, right].map(({ text }) => keyOf(study, text));
  if (!key && otherKey && (numberIn(left.text, otherKey) !== null || left.isQuoted))
    return comparison(study, {
      left: right,
      operator: MIRRORED[operator] ?? operator,
      right: left,
    });
  if (!key) throw unknownColumn(study, numberIn(left.text, "duration") === null ? left : right);
  const { label, cells } = study.columns[key];
  const whyNone = () =>
    `${label} is never ${operator === "=" ? "" : `${operator} `}“${right.text}”.`;
  const explained = (test) => ({
    test,
    whyNone: () => `${whyNone()} ${valuesInWords(key, cells)}`,
  });
  if (!(operator in ORDERINGS)) {
    const isEqual = equalityTo(right.text, key);
    return explained((row) => isEqual(cells[row]) === (operator === "="));
  }
  const bound = numberIn(right.text, key);
  if (bound === null && !otherKey)
    throw new FilterError(`“${label} ${operator}” needs a number, not “${right.text}”.`);
  return explained((row) => {
    const pair = [cells[row], bound ?? study.columns[otherKey].cells[row]];
    return pair.every((cell) => typeof cell === "number") && ORDERINGS[operator](...pair);
  });
}

function numberIn(text, key) {
  const [, digits, unit] = (key === "duration" && /^(.*?)\s*(ms|s|min|m|h)$/.exec(text)) || [
    ,
    text,
  ];
  const number = digits.trim() ? Number(digits) * (SECONDS[unit] ?? 1) : NaN;
  return Number.isNaN(number) ? null : number;
}

// Cells keep six digits or more, so a value that was copied unrounded is rounded to match.
function equalityTo(text, key) {
  const [number, word] = [numberIn(text, key), text.toLowerCase()];
  const isFraction = number !== null && !Number.isInteger(number);
  const rounded = Array.from({ length: isFraction ? 11 : 0 }, (_, n) => +number.toPrecision(n + 6));
  const numbers = new Set(number === null ? [] : [number, ...rounded]);
  const plain = (words) => words.replace(/,\s+/g, ","); // A tuple may be typed without its spaces.
  const words = [plain(word), key === "state" && OTHER_STATE_NAMES.get(word)];
  return (cell) => numbers.has(cell) || words.includes(plain(String(cell ?? "").toLowerCase()));
}

function unknownColumn(study, { text }) {
  const labels = Object.values(study.columns).map(({ label }) => label);
  const typed = text.toLowerCase();
  const pairs = Array.from(typed.slice(1), (_, place) => typed.slice(place, place + 2));
  const shared = (label) => pairs.filter((pair) => label.toLowerCase().includes(pair)).length;
  const likeliestFirst = labels.sort((one, other) => shared(other) - shared(one));
  return new FilterError(
    `There is no column “${text}”. The nearest names are ${someOf(likeliestFirst)}. To look for text, quote it.`,
  );
}

function valuesInWords(key, cells) {
  const values = [...new Set(cells)].filter((cell) => cell !== null);
  if (!values.length) return "It has no value yet.";
  if (values.some((cell) => typeof cell !== "number"))
    return `It has ${someOf(values.map((cell) => lastLine(String(cell)).slice(0, 40)))}.`;
  values.sort((one, other) => one - other);
  return `It runs from ${cellText(key, values[0])} to ${cellText(key, values.at(-1))}.`;
}

const someOf = (names) =>
  names.slice(0, MOST_NAMED).join(", ") +
  (names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : "");
