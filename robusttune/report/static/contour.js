// The surface of contours.py, for the two parameters that the reader chooses.

const BANDS = 10;
let chosenPair = null; // their labels, which outlast a change of the space

// From 0 to 1 between the grid's lowest and highest, at two positions. A range is interpolated.
function heightsOf({ grids, sizes }, pair, axes) {
  const isTurned = !(pair.join(" ") in grids);
  const grid = grids[(isTurned ? [...pair].reverse() : pair).join(" ")];
  if (!grid) return null;
  const cells = Uint8Array.from(atob(grid.cells), (letter) => letter.charCodeAt(0));
  const [width, height] = pair.map((key) => sizes[key]);
  const cell = (i, j) => cells[isTurned ? i * height + j : j * width + i] / 255;
  const index = (axis, size, at) =>
    clamp(axis.choices ? Math.floor(at * size) : at * (size - 1), 0, size - 1);
  const between = (at, of) => of(Math.floor(at)) * (1 - (at % 1)) + of(Math.ceil(at)) * (at % 1);
  const at = (x, y) =>
    between(index(axes[1], height, y), (j) => between(index(axes[0], width, x), (i) => cell(i, j)));
  return { at, low: grid.low, high: grid.high };
}

// Returns the keys of the two columns.
function showChoosers(study, { grids, sizes }, onChange) {
  const [box, keys] = [document.getElementById("pair"), Object.keys(sizes)];
  const labelOf = (key) => study.columns[key].label;
  if (!box.firstChild) {
    const chooser = (text) =>
      element("label", {}, `${text} `, element("select", { ariaLabel: text }));
    box.append(chooser("Across"), chooser("Up"), element("span", { className: "ramp" }));
  }
  const chosen = chosenPair?.map((label) => keys.find((key) => labelOf(key) === label));
  const pair = chosen?.every(Boolean) ? chosen : Object.keys(grids)[0].split(" ");
  const options = Object.keys(study.columns)
    .filter((key) => key in sizes)
    .map((key) => [labelOf(key), key]);
  box.querySelectorAll("select").forEach((select, side) => {
    if (select.shown !== JSON.stringify(options))
      // or an update would close it
      select.replaceChildren(...options.map((option) => new Option(...option)));
    select.shown = JSON.stringify(options);
    if (select.value !== pair[side]) select.value = pair[side];
    select.onchange = () => {
      if (select.value === pair[1 - side]) pair[1 - side] = pair[side];
      pair[side] = select.value;
      chosenPair = pair.map(labelOf);
      onChange();
    };
  });
  return pair;
}

function drawContour(box, study, spec) {
  const pair = showChoosers(study, spec.contours, () => drawContour(box, study, spec));
  const [across, up] = pair.map((key) => study.columns[key]);
  const labels = { trials: pair, xLabel: across.label, yLabel: up.label };
  const plot = scatterPlot(study, labels, across.axis, up.axis);
  const heights = heightsOf(spec.contours, pair, [across.axis, up.axis]);
  const ramp = document.querySelector("#pair .ramp");
  if (!heights) {
    ramp.replaceChildren("No believed run has both.");
    return drawChart(box, study, plot);
  }
  const { axis } = spec.contours;
  const { sign } = study.columns.measure0;
  const textOf = (height) => {
    const at = heights.low + height * (heights.high - heights.low);
    const warped = axis.low + at * (axis.high - axis.low);
    return cellText("", +(axis.log ? 10 ** warped : warped).toPrecision(4));
  };
  const { blue } = palette();
  const bandOf = (height) =>
    clamp(Math.floor(BANDS * (sign > 0 ? height : 1 - height)), 0, BANDS - 1);
  const shadeOf = (band) =>
    blue +
    Math.round(8 + (150 * band) / BANDS)
      .toString(16)
      .padStart(2, "0");
  const shades = Array.from({ length: BANDS }, (_, band) => shadeOf(band));
  const [worst, best] = (sign > 0 ? [0, 1] : [1, 0]).map(textOf);
  const swatches = shades.map((shade) => element("i", { style: `background:${shade}` }));
  ramp.replaceChildren(`${worst} `, ...swatches, ` ${best}, the best`);
  const heightAt = ({ scales }, left, top) =>
    heights.at(scales.x.getValueForPixel(left), scales.y.getValueForPixel(top));
  plot.paint = (chart) => {
    const [left, right, bottom, top] = [chart.scales.x, chart.scales.y].flatMap((scale) =>
      [0, 1].map((end) => Math.round(scale.getPixelForValue(end))),
    );
    for (let y = top; y < bottom; y++) {
      let [start, band] = [left, bandOf(heightAt(chart, left, y))];
      for (let x = left + 1; x <= right; x++) {
        const next = x < right ? bandOf(heightAt(chart, x, y)) : null;
        if (next === band) continue;
        chart.ctx.fillStyle = shades[band];
        chart.ctx.fillRect(start, y, x - start, 1);
        [start, band] = [x, next];
      }
    }
  };
  plot.describe = (chart, left, top) =>
    chart.isPointInArea({ x: left, y: top }) &&
    `${spec.heightLabel}, as modelled: ${textOf(heightAt(chart, left, top))}`;
  drawChart(box, study, plot);
}
