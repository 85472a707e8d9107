// Parallel coordinates, which Chart.js lacks. Dragging along an axis selects a range of it.

const MOST_LINES = 1500;
const MOST_AXES = 40;
const AXIS_WIDTH = 100;
const [PLOT_TOP, PLOT_BOTTOM, BLANK_LEVEL, PLOT_HEIGHT] = [10, 270, 292, 304];

class ParallelPlot {
  ranges = new Map(); // by column key: [low, high], as positions
  canvas = element("canvas", { ariaLabel: "Parallel coordinates", role: "img" });
  heads = element("div", { className: "heads" });
  remark = element("p", { className: "note" });

  constructor(box, onSelect) {
    this.box = box;
    this.section = box.closest("section");
    this.section.addEventListener("rescale", () => {
      for (const key of this.ranges.keys()) if (key.startsWith("measure")) this.ranges.delete(key);
      onSelect();
    });
    box.append(element("div", { className: "wide" }, this.heads, this.canvas), this.remark);
    explainOnHover(this.canvas, (x, y) => this.describe(x, y));
    this.canvas.addEventListener("pointerleave", () => this.highlight());
    this.canvas.addEventListener("pointerdown", (event) => {
      if (event.pointerType === "touch") return; // a finger scrolls
      this.drag = {
        key: this.keys[clamp(Math.floor(event.offsetX / this.gap), 0, this.keys.length - 1)],
        from: event.offsetY,
      };
      this.canvas.setPointerCapture(event.pointerId);
    });
    this.canvas.addEventListener("pointerup", (event) => {
      if (!this.drag) return;
      if (Math.abs(event.offsetY - this.drag.from) < 4) this.ranges.delete(this.drag.key);
      this.drag = null;
      onSelect();
    });
    new ResizeObserver(
      () => this.study && box.clientWidth !== this.boxWidth && this.draw(),
    ).observe(box);
  }

  positionOf(study, key, row) {
    const { axis, cells } = study.columns[key] ?? {};
    return axis ? position(onScale(axis, this.section), cells[row]) : NaN;
  }

  admits(study, row) {
    return [...this.ranges].every(([key, [low, high]]) => {
      const at = clamp(this.positionOf(study, key, row), 0, 1);
      return at >= low && at <= high;
    });
  }

  show(study, rows) {
    const withAxis = Object.keys(study.columns).filter((key) => study.columns[key].axis);
    const measures = withAxis.filter((key) => key.startsWith("measure"));
    const parameters = withAxis.filter((key) => key.startsWith("param"));
    const stride = Math.ceil(rows.length / MOST_LINES);
    const { cells, sign } = study.columns.measure0;
    this.study = study;
    this.keys = [
      ...parameters.slice(0, MOST_AXES),
      ...withAxis.filter((key) => key === "step"),
      ...measures,
    ];
    this.rows = rows.filter((row, place) => place % stride === 0 || study.isPicked(row));
    const merit = (row) => (study.hasScore(row) ? sign * cells[row] : -Number.MAX_VALUE);
    this.rows.sort((one, other) => Math.sign(merit(one) - merit(other)));
    this.remark.textContent =
      "A line is a trial, darker where its score is better; the pick is green, and suspects are red. One without a score is grey, and ends before the score's axis." +
      (study.kinds.includes("p") ? " A stopped run is dashed." : "") +
      " Drag along an axis to filter." +
      (stride > 1 ? ` One line in ${stride} is drawn.` : "") +
      (parameters.length > MOST_AXES ? ` The first ${MOST_AXES} parameters are shown.` : "");
    this.heads.replaceChildren(
      ...this.keys.map((key) =>
        element("span", { title: study.columns[key].label }, study.columns[key].label),
      ),
    );
    const isOff = (row) => measures.some((key) => isBeyond(this.positionOf(study, key, row)));
    const axes = measures.map((key) => study.columns[key].axis);
    showScale(this.section, axes, new Set(rows.filter(isOff)));
    this.draw();
  }

  draw() {
    const { canvas, study, keys } = this;
    this.boxWidth = this.box.clientWidth;
    const width = Math.max(this.boxWidth, keys.length * AXIS_WIDTH);
    this.gap = width / keys.length;
    [canvas.width, canvas.height] = [width * devicePixelRatio, PLOT_HEIGHT * devicePixelRatio];
    canvas.style.width = this.heads.style.width = `${width}px`;
    const pen = canvas.getContext("2d");
    const colour = palette();
    pen.scale(devicePixelRatio, devicePixelRatio);
    this.levels = new Map(this.rows.map((row) => [row, this.levelsOf(row)]));
    const strength = clamp(15 / Math.sqrt(this.rows.length), 0.3, 0.9);
    this.rows.forEach((row, rank) => {
      const apart = study.isSuspect(row) ? colour.red : !study.hasScore(row) && colour.faint;
      pen.globalAlpha =
        strength * (apart ? 0.3 : 0.15 + 0.85 * ((rank + 1) / this.rows.length) ** 3);
      this.stroke(pen, row, apart || colour.blue, 1);
    });
    pen.globalAlpha = 1;
    const picked = this.rows.filter((row) => study.isPicked(row) && !study.isSuspect(row));
    for (const row of picked.slice(-100)) this.stroke(pen, row, colour.green, 2);
    keys.forEach((key, place) => this.drawAxis(pen, key, (place + 0.5) * this.gap, colour));
    this.picture = Object.assign(document.createElement("canvas"), {
      width: canvas.width,
      height: canvas.height,
    });
    this.picture.getContext("2d").drawImage(canvas, 0, 0);
    this.highlight();
  }

  drawAxis(pen, key, x, colour) {
    const { axis, cells, sign } = this.study.columns[key];
    const ticks = onScale(axis, this.section).ticks.map(([at, label]) => [this.levelAt(at), label]);
    if (!sign && this.rows.some((row) => cells[row] === null)) ticks.push([BLANK_LEVEL, "none"]);
    Object.assign(pen, {
      fillStyle: colour.ink,
      strokeStyle: colour.paper,
      lineWidth: 3,
      lineJoin: "round",
    });
    Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle" });
    pen.fillRect(x, PLOT_TOP, 1, PLOT_BOTTOM - PLOT_TOP);
    for (const [y, label] of ticks) {
      pen.fillRect(x - 3, y, 3, 1);
      pen.strokeText(label, x + 5, y, this.gap / 2 - 5);
      pen.fillText(label, x + 5, y, this.gap / 2 - 5);
    }
  }

  // Over the picture: the selected ranges, and one trial's line.
  highlight(row) {
    if (!this.picture?.width) return;
    const pen = this.canvas.getContext("2d");
    const colour = palette();
    const width = this.canvas.width / devicePixelRatio;
    pen.clearRect(0, 0, width, PLOT_HEIGHT);
    pen.drawImage(this.picture, 0, 0, width, PLOT_HEIGHT);
    pen.fillStyle = `${colour.amber}66`;
    for (const [key, [low, high]] of this.ranges) {
      const top = this.levelAt(high);
      pen.fillRect((this.keys.indexOf(key) + 0.5) * this.gap - 7, top, 15, this.levelAt(low) - top);
    }
    if (row !== undefined) this.stroke(pen, row, colour.ink, 2.5);
  }

  describe(x, y) {
    if (this.drag) {
      const ends = [this.drag.from, y].map((level) =>
        clamp((PLOT_BOTTOM - level) / (PLOT_BOTTOM - PLOT_TOP), 0, 1),
      );
      this.ranges.set(this.drag.key, [Math.min(...ends), Math.max(...ends)]);
      return this.highlight();
    }
    const along = clamp(x / this.gap - 0.5, 0, this.keys.length - 1);
    const left = Math.min(Math.floor(along), this.keys.length - 2);
    let [nearest, least] = [undefined, 8];
    for (const [row, levels] of this.levels) {
      const distance = Math.abs(
        levels[left] + (along - left) * (levels[left + 1] - levels[left]) - y,
      );
      if (distance <= least) [nearest, least] = [row, distance];
    }
    this.highlight(nearest);
    return nearest !== undefined && [null, this.study, nearest];
  }

  stroke(pen, row, strokeStyle, lineWidth) {
    Object.assign(pen, { strokeStyle, lineWidth });
    pen.setLineDash(this.study.isStopped(row) ? [4, 3] : []);
    pen.beginPath();
    (this.levels.get(row) ?? this.levelsOf(row)).forEach((y, place) =>
      pen.lineTo((place + 0.5) * this.gap, y),
    );
    pen.stroke();
    pen.setLineDash([]);
  }

  // Below a measure's axis, a run without a score would look like the lowest of all.
  levelsOf(row) {
    const { columns } = this.study;
    return this.keys
      .filter((key) => !columns[key].sign || columns.measure0.cells[row] !== null)
      .map((key) => this.levelAt(this.positionOf(this.study, key, row)));
  }

  levelAt(at) {
    return Number.isNaN(at)
      ? BLANK_LEVEL
      : PLOT_BOTTOM - clamp(at, 0, 1) * (PLOT_BOTTOM - PLOT_TOP);
  }
}
