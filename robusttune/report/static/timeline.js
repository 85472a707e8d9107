// The trials as bars over time. A worker has as many lanes as it ran trials at once.

const LANE_PIXELS = 26;
const [TIMELINE_MARGIN, TALLEST_TIMELINE] = [50, 600];

function barsOf(study, spec) {
  const { state, duration, worker } = study.columns;
  const lanesOf = new Map(); // by worker: when each of its lanes is free again
  const rows = study.rows.filter((row) => study.starts[row] !== null);
  const bars = rows
    .sort((one, other) => study.starts[one] - study.starts[other])
    .map((row) => {
      const [from, name] = [study.starts[row], worker?.cells[row] ?? ""];
      const length = (duration?.cells[row] ?? 0) / spec.seconds;
      const to = state.cells[row] === "running" ? 1 + EDGE : from + length;
      const free = lanesOf.get(name) ?? lanesOf.set(name, []).get(name);
      const place = free.findIndex((end) => end <= from);
      const lane = place < 0 ? free.length : place;
      free[lane] = to - 0.01 * length - 2e-5; // both are rounded
      return { row, name, lane, from, to, x: (from + to) / 2 };
    });
  let count = 0;
  const firstLanes = new Map();
  for (const name of [...lanesOf.keys()].sort(byName.compare)) {
    firstLanes.set(name, count);
    count += lanesOf.get(name).length;
  }
  const level = (lane) => 1 - (lane + 0.5) / count;
  for (const bar of bars) bar.y = level(firstLanes.get(bar.name) + bar.lane);
  const ticks = [...firstLanes].map(([name, lane]) => [level(lane), shortened(name || "unnamed")]);
  return { bars, count, ticks };
}

const shortened = (name) => (name.length > 16 ? `${name.slice(0, 6)}…${name.slice(-9)}` : name);

function drawTimeline(box, study, spec) {
  const colour = palette();
  const { bars, count, ticks } = barsOf(study, spec);
  const fills = {
    complete: `${colour.blue}aa`,
    stopped: `${colour.faint}77`,
    failed: colour.ink,
    running: colour.amber,
    best: colour.green,
    suspect: `${colour.red}55`,
  };
  const styleOf = (row) => {
    if (study.isSuspect(row)) return "suspect";
    if (study.isPicked(row)) return "best";
    const state = study.columns.state.cells[row];
    if (state === "complete" || state === "running") return state;
    return study.isStopped(row) ? "stopped" : "failed";
  };
  const datasets = Object.keys(fills).map((style) => ({
    ...(style === "suspect" ? seriesStyles(colour).suspect : { pointRadius: 0 }),
    style,
    data: bars.filter(({ row }) => styleOf(row) === style),
  }));
  const paint = ({ ctx, chartArea, scales }) => {
    const height = Math.max((0.65 * chartArea.height) / count, 1);
    for (const { style, data } of datasets) {
      ctx.fillStyle = fills[style];
      for (const { from, to, y } of data) {
        const [left, right] = [from, to].map((at) => scales.x.getPixelForValue(at));
        const top = scales.y.getPixelForValue(y) - height / 2;
        ctx.fillRect(left, top, Math.max(right - left - 1, 1), height);
      }
    }
  };
  box.style.height = `${Math.min(TIMELINE_MARGIN + LANE_PIXELS * count, TALLEST_TIMELINE)}px`;
  const scales = { x: scaleOf(spec.x, spec.xLabel, colour), y: scaleOf({ ticks }, "", colour) };
  drawChart(box, study, { datasets, scales, paint });
}
