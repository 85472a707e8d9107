// The study's data, and helpers. Users' text only ever becomes text nodes.

function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

async function readStudy() {
  let study = JSON.parse(document.getElementById("data").textContent);
  if (typeof study === "string") {
    const bytes = Uint8Array.from(atob(study), (letter) => letter.charCodeAt(0));
    const unpacked = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    study = await new Response(unpacked).json();
  }
  study.ids = study.columns.id.cells;
  study.rows = study.ids.map((_, row) => row);
  study.rowOf = new Map(study.ids.map((id, row) => [id, row]));
  study.isPicked = (row) => "SRB".includes(study.kinds[row]);
  study.hasScore = (row) => !"np".includes(study.kinds[row]);
  study.isStopped = (row) => study.kinds[row] === "p";
  study.breaksALimit = (row) => study.kinds[row] === "o";
  study.order ??= study.rows;
  study.causes = new Map(study.causes);
  for (const column of Object.values(study.columns)) column.doubted = new Set(column.doubted);
  const doubted = new Set(Object.values(study.columns).flatMap((column) => [...column.doubted]));
  study.isSuspect = (row) => doubted.has(study.ids[row]);
  return study;
}

// From 0 to 1 within the axis, and NaN for a cell that has no place on it.
function position(axis, cell) {
  if (axis.choices) {
    axis.places ??= new Map(axis.choices.map((choice, place) => [choice, place]));
    return (axis.places.get(cell) + 0.5) / axis.choices.length;
  }
  if (typeof cell !== "number") return NaN;
  const warped = axis.log ? Math.log10(Math.max(cell, 0)) : cell;
  return (warped - axis.low) / (axis.high - axis.low);
}

const byName = new Intl.Collator(undefined, { numeric: true });
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function cellText(key, cell) {
  if (cell === null) return "";
  if (key === "duration") {
    if (cell < 1) return `${+(cell * 1000).toPrecision(3)} ms`;
    if (cell < 120) return `${cell} s`;
    return cell < 7200 ? `${(cell / 60).toFixed(1)} min` : `${(cell / 3600).toFixed(1)} h`;
  }
  const isTiny = typeof cell === "number" && cell !== 0 && Math.abs(cell) < 1e-4;
  return isTiny ? cell.toExponential() : String(cell);
}

const breakable = (label) => label.split(/(?<=[_./])/).flatMap((part) => [element("wbr"), part]);
const lastLine = (text) => text.slice(text.lastIndexOf("\n") + 1);

function palette() {
  const style = getComputedStyle(document.documentElement);
  const names = ["ink", "faint", "line", "paper", "shade", "blue", "red", "green", "amber"];
  return Object.fromEntries(
    names.map((name) => [name, style.getPropertyValue(`--${name}`).trim()]),
  );
}
