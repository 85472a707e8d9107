// A range that the reader dragged on an axis. It holds values, since an axis changes with the study.

const RANGE_PRECISION = 1 / 520; // This is half a pixel of an axis.

// The number with the fewest digits that stands at this position.
function valueAt(axis, at) {
  const warped = axis.low + at * (axis.high - axis.low);
  const exact = axis.log ? 10 ** warped : warped;
  const rounded = Array.from({ length: 16 }, (_, n) => Number(exact.toPrecision(n + 1)));
  return rounded.find((value) => Math.abs(position(axis, value) - at) < RANGE_PRECISION) ?? exact;
}

// An end of the axis leaves that side open, because what lies beyond is drawn there.
class NumberRange {
  constructor(axis, from, to) {
    this.low = from > 0 ? valueAt(axis, from) : -Infinity;
    this.high = to < 1 ? valueAt(axis, to) : Infinity;
  }

  suits = (axis) => !axis.choices;
  holds = (cell) => typeof cell === "number" && cell >= this.low && cell <= this.high;
  spansOn = (axis) => [[position(axis, this.low), position(axis, this.high)]];

  toString() {
    const [low, high] = [this.low, this.high].map((end) => cellText("", end));
    if (this.low === -Infinity) return this.high === Infinity ? "has a value" : `≤ ${high}`;
    return this.high === Infinity ? `≥ ${low}` : `from ${low} to ${high}`;
  }
}

class ChoiceRange {
  constructor(axis, from, to) {
    const isWithin = (choice) => position(axis, choice) >= from && position(axis, choice) <= to;
    this.choices = new Set(axis.choices.filter(isWithin));
  }

  suits = (axis) => Boolean(axis.choices);
  holds = (cell) => this.choices.has(cell);

  spansOn(axis) {
    const half = 0.5 / axis.choices.length;
    const places = [...this.choices].map((choice) => position(axis, choice));
    return places.filter(Number.isFinite).map((at) => [at - half, at + half]);
  }

  toString() {
    if (this.choices.size > 3) return `is one of ${this.choices.size} choices`;
    return `is ${[...this.choices].join(" or ") || "none of its choices"}`;
  }
}

// `ends` are two positions on the axis as it is drawn.
function rangeOn(column, axis, ends) {
  const [from, to] = ends.map((at) => clamp(at, 0, 1)).sort((one, other) => one - other);
  const range = new (axis.choices ? ChoiceRange : NumberRange)(axis, from, to);
  return Object.assign(range, { label: column.label });
}

// A changed space can give a parameter another key, or take its axis away.
function carriedOver(ranges, study) {
  const kindOf = (key) => key.replace(/\d+$/, "");
  const found = [...ranges].map(([old, range]) => {
    const isSame = (key) => {
      const { label, axis } = study.columns[key] ?? {};
      return kindOf(key) === kindOf(old) && label === range.label && axis && range.suits(axis);
    };
    return [[old, ...Object.keys(study.columns)].find(isSame), range];
  });
  return new Map(found.filter(([key]) => key));
}
