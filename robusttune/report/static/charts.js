// Draws the specs of charts.py with Chart.js. Every axis runs from 0 to 1, with the spec's ticks.

const EDGE = 0.04; // room beyond an axis. What is off the scale is drawn at its far side
const STRIP = 0.16; // further room at the poor end of a score's axis, for the stopped runs
const [HOVER_PIXELS, CLICK_PIXELS] = [24, 12];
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
    ring: {
      ...ring,
      pointRadius: ({ raw }) => (raw?.trial === selectedMember ? 8 : 5),
      backgroundColor: ({ raw }) => (raw?.trial === selectedMember ? colour.green : "transparent"),
    },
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
    over: marks({
      pointRadius: isCrowded ? 1.5 : 3,
      borderWidth: 1,
      borderColor: colour.amber,
      backgroundColor: "transparent",
      order: 4,
    }),
    unfinished: marks({
      pointStyle: "rect",
      pointRadius: isCrowded ? 1.5 : 3.5,
      borderWidth: 1,
      borderColor: colour.faint,
      backgroundColor: "transparent",
      order: 4,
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
    stopped: line(`${colour.faint}77`, 1, {
      pointRadius: ({ dataIndex, dataset }) => (dataIndex === dataset.data.length - 1 ? 2 : 0),
      order: 6,
    }),
  };
}

const atEdge = (at) => clamp(at, -EDGE, 1 + EDGE);

// A stopped run has no score, so it stands in a strip apart: the nearer, the longer it ran.
function stripOf(study, spec) {
  const [across, up] = (spec.trials ?? []).map((key) => study.columns[key]);
  if (!up?.sign || across?.sign || !study.kinds.includes("p")) return null;
  const at = (depth) => (up.sign < 0 ? 1 + EDGE + depth * STRIP : -EDGE - depth * STRIP);
  const { axis, cells } = study.columns.step ?? {};
  const progress = (row) => (axis && position(axis, cells[row])) || 0;
  return {
    near: at(0.15),
    middle: at(0.6),
    far: at(1),
    of: (row) => at(0.85 - 0.5 * progress(row)),
  };
}

function trialSeries(study, spec, x, y, strip, beyond) {
  const [across, up] = spec.trials.map((key) => study.columns[key]);
  const hasOwnRings = Boolean(spec.series);
  const kinds = {
    s: "score",
    r: "retest",
    b: "baseline",
    o: "over",
    p: "unfinished",
    B: hasOwnRings ? "baseline" : "pick",
    S: hasOwnRings ? "score" : "pick",
    R: hasOwnRings ? "retest" : "pick",
  };
  const styles = ["pick", "suspect", "baseline", "retest", "score", "over", "unfinished"];
  const series = Object.fromEntries(styles.map((style) => [style, []]));
  const measures = [across, up].filter((column) => column?.sign);
  const taken = new Set();
  const grid = across ? 70 : 180;
  for (const row of study.rows) {
    if (study.kinds[row] === "n") continue;
    const [left, top] = [
      position(x, (across?.cells ?? study.order)[row]),
      position(y, up.cells[row]),
    ];
    if ((across?.sign && isBeyond(left)) || (up.sign && isBeyond(top))) beyond.add(row);
    const point = {
      x: atEdge(left),
      y: strip && study.isStopped(row) ? strip.of(row) : atEdge(top),
      row,
    };
    const isSuspect = measures.length
      ? measures.some(({ doubted }) => doubted.has(study.ids[row]))
      : study.isSuspect(row);
    const kind = isSuspect ? "suspect" : kinds[study.kinds[row]];
    const cell = `${kind} ${Math.round(point.x * grid)} ${Math.round(point.y * 50)}`;
    if (Number.isNaN(point.x + point.y) || (study.rows.length > CROWD && taken.has(cell))) continue;
    taken.add(cell);
    series[kind].push(point);
  }
  return Object.entries(series).map(([style, data]) => ({ style, data }));
}

// A curve leaves the chart, where along the edge it would seem to have levelled off.
function givenSeries(study, spec, x, y, beyond) {
  return (spec.series ?? []).map(({ style, trial, points }) => ({
    style,
    clip: trial === undefined ? 8 : 0,
    data: points.map(([across, up, text, own]) => {
      const [top, row] = [position(y, up), study.rowOf.get(own ?? trial)];
      if (trial !== undefined && isBeyond(top)) beyond.add(row ?? `trial ${trial}`);
      return {
        x: atEdge(position(x, across)),
        y: trial === undefined ? atEdge(top) : clamp(top, -20, 20),
        text: text ?? `${spec.xLabel} ${across}: ${up}`,
        row,
        trial: own,
      };
    }),
  }));
}

function scaleOf(axis, label, colour, strip) {
  const ticks = [...axis.ticks, ...(strip ? [[strip.middle, "stopped"]] : [])];
  const labels = new Map(ticks.sort(([one], [other]) => one - other));
  return {
    type: "linear",
    min: Math.min(-EDGE, strip?.far ?? 0),
    max: Math.max(1 + EDGE, strip?.far ?? 1),
    title: { display: Boolean(label), text: label, color: colour.faint, padding: 0 },
    grid: { color: colour.line, tickLength: 4 },
    border: { display: false },
    afterBuildTicks: (scale) => (scale.ticks = ticks.map(([value]) => ({ value }))),
    ticks: {
      color: colour.faint,
      maxRotation: 0,
      font: { size: 11 },
      callback: (value) => labels.get(value),
    },
  };
}

// What a chart is drawn from: its datasets, its scales, and how to paint what lies behind them.
function scatterPlot(study, spec, x, y, beyond = new Set()) {
  const colour = palette();
  const styles = seriesStyles(colour, study.rows.length > CROWD);
  const strip = stripOf(study, spec);
  const series = [
    ...givenSeries(study, spec, x, y, beyond),
    ...(spec.trials ? trialSeries(study, spec, x, y, strip, beyond) : []),
  ];
  const placesOn = (axis, values = []) =>
    values.map((value) => position(axis, value)).filter((at) => at >= 0 && at <= 1);
  const rules = [
    ...placesOn(x, spec.rules).map((at) => [-EDGE, 1 + EDGE].map((end) => ({ x: at, y: end }))),
    ...placesOn(y, spec.levels).map((at) => [-EDGE, 1 + EDGE].map((end) => ({ x: end, y: at }))),
  ];
  const datasets = [
    ...series.map((one) => ({ clip: 8, ...styles[one.style], ...one })),
    ...rules.map((data) => ({
      data,
      style: "rule",
      showLine: true,
      pointRadius: 0,
      borderColor: colour.ink,
      borderWidth: 1,
      borderDash: [5, 4],
      isSilent: true,
    })),
  ];
  const paint = ({ ctx, chartArea, scales }) => {
    if (!strip) return;
    const [near, far] = [strip.near, strip.far].map((at) => scales.y.getPixelForValue(at));
    ctx.fillStyle = colour.shade;
    ctx.fillRect(chartArea.left, near, chartArea.width, far - near);
  };
  const scales = {
    x: scaleOf(x, spec.xLabel, colour),
    y: scaleOf(y, spec.yLabel, colour, strip),
  };
  return { datasets, scales, paint, hasMembers: spec.hasMembers };
}

function drawChart(box, study, plot) {
  const { datasets, scales } = plot;
  const options = {
    animation: false,
    parsing: false,
    events: [],
    maintainAspectRatio: false,
    plugins: { legend: false, tooltip: false },
    scales,
  };
  Object.assign(box, { study, plot });
  if (box.chart) {
    box.chart.data.datasets = datasets;
    box.chart.options = options;
    box.chart.update();
    return;
  }
  const plugins = [{ id: "background", beforeDatasetsDraw: (chart) => box.plot.paint(chart) }];
  box.chart = new Chart(box.firstChild, { type: "scatter", data: { datasets }, options, plugins });
  // A ring comes first, since the marks of its own runs lie around it.
  const ringAt = (left, top) =>
    box.plot.hasMembers ? nearestPoint(box.chart, left, top, "ring") : null;
  box.firstChild.addEventListener("click", ({ offsetX, offsetY }) => {
    const ring = ringAt(offsetX, offsetY);
    if (ring) goToMember(ring.trial);
  });
  explainOnHover(box.firstChild, (left, top) => {
    const ring = ringAt(left, top);
    box.firstChild.style.cursor = ring ? "pointer" : "";
    const point = ring ?? nearestPoint(box.chart, left, top);
    const text = point?.text ?? box.plot.describe?.(box.chart, left, top);
    return (point || text) && [text, box.study, point?.row];
  });
}

// A point with `from` and `to` stands for a bar.
function nearestPoint(chart, left, top, onlyStyle) {
  let [nearest, least] = [null, onlyStyle ? CLICK_PIXELS : HOVER_PIXELS];
  const pointer = chart.scales.x.getValueForPixel(left);
  for (const dataset of chart.data.datasets) {
    if (dataset.isSilent || (onlyStyle && dataset.style !== onlyStyle)) continue;
    for (const point of dataset.data) {
      const x = point.to === undefined ? point.x : clamp(pointer, point.from, point.to);
      const distance = Math.hypot(
        chart.scales.x.getPixelForValue(x) - left,
        chart.scales.y.getPixelForValue(point.y) - top,
      );
      if (distance < least) [nearest, least] = [point, distance];
    }
  }
  return nearest;
}

function drawSection(section, study) {
  const [axes, beyond] = [[], new Set()];
  for (const box of section.querySelectorAll("[data-chart]")) {
    const spec = study.charts[box.dataset.chart];
    if (spec.contours) drawContour(box, study, spec);
    else if (spec.seconds) drawTimeline(box, study, spec);
    else {
      const own = [spec.x, spec.y].map((axis, n) => axis ?? study.columns[spec.trials[n]].axis);
      const [x, y] = own.map((axis) => onScale(axis, section));
      axes.push(...own);
      drawChart(box, study, scatterPlot(study, spec, x, y, beyond));
    }
  }
  if (axes.length) showScale(section, axes, beyond);
}

function drawCharts(study) {
  for (const chart of Object.values(Chart.instances))
    if (!chart.canvas.isConnected) chart.destroy();
  for (const section of document.querySelectorAll("section")) drawSection(section, study);
}
