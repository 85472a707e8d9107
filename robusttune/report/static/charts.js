// Draws the specs of charts.py with Chart.js. Every axis runs from 0 to 1, with the spec's ticks.

const EDGE = 0.04; // room beyond an axis. What is off the scale is drawn at its far side
const HOVER_PIXELS = 24;
const CROWD = 1000; // from so many trials on, marks that would cover each other are drawn once

function seriesStyles(colour, isCrowded) {
  const marks = (more) => ({ showLine: false, pointRadius: 3, borderWidth: 0, ...more });
  const line = (borderColor, borderWidth, more) => ({
    showLine: true,
    pointRadius: 0,
    borderColor,
    borderWidth,
    ...more,
  });
  const cross = marks({
    pointStyle: "crossRot",
    pointRadius: 5,
    borderWidth: 1.8,
    borderColor: colour.red,
    order: 1,
  });
  const ring = marks({
    pointRadius: 5,
    borderWidth: 2,
    borderColor: colour.green,
    backgroundColor: "transparent",
    order: 0,
  });
  const steps = { stepped: "before" };
  return {
    pick: ring,
    ring,
    suspect: cross,
    spike: cross,
    baseline: marks({
      pointStyle: "triangle",
      pointRadius: 6,
      backgroundColor: colour.amber,
      order: 1,
    }),
    retest: marks({
      pointStyle: "rectRot",
      pointRadius: 4,
      backgroundColor: colour.blue,
      order: 2,
    }),
    score: marks({
      pointRadius: isCrowded ? 1.5 : 3,
      backgroundColor: `${colour.faint}99`,
      order: 3,
    }),
    estimate: line(colour.green, 2, { pointRadius: 2, backgroundColor: colour.green }),
    raw: line(colour.red, 1.5, steps),
    low: line("transparent", 0, { isSilent: true }),
    high: line("transparent", 0, {
      fill: "-1",
      backgroundColor: `${colour.green}33`,
      isSilent: true,
    }),
    best: line(colour.green, 2.5, { order: 2 }),
    false: line(colour.red, 1.5, { order: 3 }),
    running: line(colour.amber, 2, { order: 4 }),
    complete: line(`${colour.blue}aa`, 1.2, { order: 5 }),
    stopped: line(`${colour.faint}77`, 1, { order: 6 }),
  };
}

const place = (axis, cell) => clamp(position(axis, cell), -EDGE, 1 + EDGE);

function trialSeries(study, spec, x, y) {
  const [across, up] = spec.trials.map((key) => study.columns[key]);
  const hasOwnRings = Boolean(spec.series);
  const kinds = {
    s: "score",
    r: "retest",
    b: "baseline",
    B: hasOwnRings ? "baseline" : "pick",
    S: hasOwnRings ? "score" : "pick",
    R: hasOwnRings ? "retest" : "pick",
  };
  const series = { pick: [], suspect: [], baseline: [], retest: [], score: [] };
  const taken = new Set();
  const grid = across ? 70 : 180;
  for (const row of study.rows) {
    if (study.kinds[row] === "n") continue;
    const id = study.ids[row];
    const point = {
      x: place(x, (across?.cells ?? study.order)[row]),
      y: place(y, up.cells[row]),
      row,
    };
    const kind =
      up.doubted.has(id) || across?.doubted.has(id) ? "suspect" : kinds[study.kinds[row]];
    const cell = `${kind} ${Math.round(point.x * grid)} ${Math.round(point.y * 50)}`;
    if (Number.isNaN(point.x + point.y) || (study.rows.length > CROWD && taken.has(cell))) continue;
    taken.add(cell);
    series[kind].push(point);
  }
  return Object.entries(series).map(([style, data]) => ({ style, data }));
}

function scaleOf(axis, label, colour) {
  const labels = new Map(axis.ticks);
  return {
    type: "linear",
    min: -EDGE,
    max: 1 + EDGE,
    title: { display: Boolean(label), text: label, color: colour.faint, padding: 0 },
    grid: { color: colour.line, tickLength: 4 },
    border: { display: false },
    afterBuildTicks: (scale) => (scale.ticks = axis.ticks.map(([value]) => ({ value }))),
    ticks: {
      color: colour.faint,
      maxRotation: 0,
      font: { size: 11 },
      callback: (value) => labels.get(value),
    },
  };
}

function drawChart(box, study) {
  const spec = study.charts[box.dataset.chart];
  const colour = palette();
  const styles = seriesStyles(colour, study.rows.length > CROWD);
  const [x, y] = [spec.x, spec.y].map(
    (axis, which) => axis ?? study.columns[spec.trials[which]].axis,
  );
  const given = (spec.series ?? []).map(({ style, trial, points }) => ({
    style,
    data: points.map(([across, up, text, own]) => ({
      x: place(x, across),
      y: place(y, up),
      text: text ?? `${spec.xLabel} ${across}: ${up}`,
      row: study.rowOf.get(own ?? trial),
    })),
  }));
  const rules = (spec.rules ?? [])
    .map((value) => position(x, value))
    .filter((at) => at >= 0 && at <= 1);
  const datasets = [
    ...[...given, ...(spec.trials ? trialSeries(study, spec, x, y) : [])].map((one) => ({
      ...styles[one.style],
      ...one,
      clip: 8,
    })),
    ...rules.map((at) => ({
      data: [-EDGE, 1 + EDGE].map((end) => ({ x: at, y: end })),
      style: "rule",
      showLine: true,
      pointRadius: 0,
      borderColor: colour.ink,
      borderWidth: 1,
      borderDash: [5, 4],
      isSilent: true,
    })),
  ];
  const options = {
    animation: false,
    parsing: false,
    events: [],
    maintainAspectRatio: false,
    plugins: { legend: false, tooltip: false },
    scales: { x: scaleOf(x, spec.xLabel, colour), y: scaleOf(y, spec.yLabel, colour) },
  };
  box.study = study;
  if (box.chart) {
    box.chart.data.datasets = datasets;
    box.chart.options = options;
    box.chart.update();
    return;
  }
  box.chart = new Chart(box.firstChild, { type: "scatter", data: { datasets }, options });
  explainOnHover(box.firstChild, (left, top) => {
    const point = nearestPoint(box.chart, left, top);
    return point && [point.text, box.study, point.row];
  });
}

function nearestPoint(chart, left, top) {
  let [nearest, least] = [null, HOVER_PIXELS];
  for (const dataset of chart.data.datasets) {
    for (const point of dataset.isSilent ? [] : dataset.data) {
      const distance = Math.hypot(
        chart.scales.x.getPixelForValue(point.x) - left,
        chart.scales.y.getPixelForValue(point.y) - top,
      );
      if (distance < least) [nearest, least] = [point, distance];
    }
  }
  return nearest;
}

function drawCharts(study) {
  for (const chart of Object.values(Chart.instances))
    if (!chart.canvas.isConnected) chart.destroy();
  for (const box of document.querySelectorAll("[data-chart]")) drawChart(box, study);
}
