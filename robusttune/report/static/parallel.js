// Parallel coordinates, which Chart.js lacks. Dragging along an axis selects a range of it.

const MOST_LINES = 1500;
const AXIS_WIDTH = 84;
const LEAST_DRAG = 4; // A shorter one, in pixels, is a click.
const [PLOT_TOP, PLOT_BOTTOM, BLANK_LEVEL, PLOT_HEIGHT] = [10, 270, 292, 304];

class ParallelPlot {
  ranges = new Map(); // These are by the column's key.
  first = 0; // Where not all axes fit, this is the first that is shown.
  canvas = element("canvas", { ariaLabel: "Parallel coordinates", role: "img" });
  heads = element("div", { className: "heads" });
  grips = element("div", { className: "grips" }); // On them a finger drags. Elsewhere it scrolls.
  earlier = element("button", { type: "button", ariaLabel: "Earlier axes" }, "‹");
  later = element("button", { type: "button", ariaLabel: "Later axes" }, "›");
  place = element("span");
  pager = element("div", { className: "tools" }, this.earlier, this.later, this.place);
  remark = element("p", { className: "note" });

  constructor(box, onSelect) {
    this.box = box;
    this.section = box.closest("section");
    this.section.addEventListener("restyle", onSelect);
    const area = element("div", { className: "area" }, this.canvas, this.grips);
    box.append(this.pager, this.heads, area, this.remark);
    this.earlier.onclick = () => this.turn(-1);
    this.later.onclick = () => this.turn(1);
    explainOnHover(area, (x, y) => this.describe(x, y));
    area.addEventListener("pointerleave", () => this.highlight());
    this.followDrags(area, onSelect);
    new ResizeObserver(
      () => this.study && box.clientWidth !== this.boxWidth && this.draw(),
    ).observe(box);
  }

  followDrags(area, onSelect) {
    area.addEventListener("pointerdown", (event) => {
      if (event.button || (event.pointerType === "touch" && event.target === this.canvas)) return;
      const [x, y] = placeIn(area, event);
      const key = this.keys[clamp(Math.floor(x / this.gap), 0, this.keys.length - 1)];
      this.drag = { key, from: y };
      area.setPointerCapture(event.pointerId);
    });
    area.addEventListener("pointerup", (event) => {
      if (!this.drag) return;
      const [{ key }, range] = [this.drag, this.rangeTo(placeIn(area, event)[1])];
      this.drag = null;
      if (range) this.ranges.set(key, range);
      else this.ranges.delete(key);
      onSelect();
    });
    area.addEventListener("pointercancel", () => {
      this.drag = null;
      this.highlight();
    });
  }

  // The range from the start of the drag to this level, unless that is too near.
  rangeTo(level) {
    const { key, from } = this.drag;
    const column = this.study.columns[key];
    if (!column?.axis || Math.abs(level - from) < LEAST_DRAG) return null;
    const ends = [from, level].map((end) => (PLOT_BOTTOM - end) / (PLOT_BOTTOM - PLOT_TOP));
    return rangeOn(column, onScale(column.axis, this.section), ends);
  }

  positionOf(study, key, row) {
    const { axis, cells } = study.columns[key] ?? {};
    return axis ? position(onScale(axis, this.section), cells[row]) : NaN;
  }

  admits(study, row) {
    return [...this.ranges].every(([key, range]) => range.holds(study.columns[key].cells[row]));
  }

  show(study, rows) {
    const withAxis = Object.keys(study.columns).filter((key) => study.columns[key].axis);
    const ofKind = (kind) => withAxis.filter((key) => key.startsWith(kind));
    const measures = ofKind("measure");
    const stride = Math.ceil(rows.length / MOST_LINES);
    const { cells, sign } = study.columns.measure0;
    this.study = study;
    this.allKeys = [...ofKind("param"), ...ofKind("step"), ...measures];
    this.rows = rows.filter((row, place) => place % stride === 0 || study.isPicked(row));
    const merit = (row) =>
      study.hasScore(row) && !study.breaksALimit(row) ? sign * cells[row] : -Number.MAX_VALUE;
    this.rows.sort((one, other) => Math.sign(merit(one) - merit(other)));
    this.remark.textContent =
      "A line is a trial. The better its score, the stronger its blue; the pick is green, and suspects are red. One without a score is grey, and ends before the score's axis." +
      (study.kinds.includes("o") ? " One that breaks a limit is amber." : "") +
      (study.kinds.includes("p") ? " A stopped run is dashed." : "") +
      " Drag along an axis to filter." +
      (stride > 1 ? ` One line in ${stride} is drawn.` : "");
    const isOff = (row) => measures.some((key) => isBeyond(this.positionOf(study, key, row)));
    const axes = measures.map((key) => study.columns[key].axis);
    showScale(this.section, axes, new Set(rows.filter(isOff)));
    this.draw();
  }

  turn(pages) {
    this.first += pages * this.pageSize;
    this.draw();
  }

  // The score's axis is always in view. Where the others do not all fit, the reader pages them.
  chooseAxes() {
    const { allKeys, study } = this;
    const room = Math.max(Math.floor(this.boxWidth / AXIS_WIDTH), 2);
    const measures = allKeys.filter((key) => key.startsWith("measure"));
    const kept = allKeys.length <= room || measures.length <= room / 2 ? measures : ["measure0"];
    const paged = allKeys.filter((key) => !kept.includes(key));
    this.pageSize = Math.min(room - kept.length, paged.length);
    this.first = clamp(this.first, 0, paged.length - this.pageSize);
    const end = this.first + this.pageSize;
    this.keys = [...paged.slice(this.first, end), ...kept];
    this.pager.hidden = this.pageSize === paged.length;
    this.place.textContent = `Axes ${this.first + 1}–${end} of ${paged.length}`;
    this.earlier.disabled = this.first === 0;
    this.later.disabled = end === paged.length;
    const labels = this.keys.map((key) => study.columns[key].label);
    this.heads.replaceChildren(
      ...labels.map((title) => element("span", { title }, ...breakable(title))),
    );
    // They are kept if they can be, since a finger may be on one.
    if (this.grips.children.length !== labels.length)
      this.grips.replaceChildren(...labels.map(() => element("i")));
  }

  draw() {
    const width = (this.boxWidth = this.box.clientWidth);
    this.chooseAxes();
    const { canvas, study, keys } = this;
    this.gap = width / keys.length;
    [canvas.width, canvas.height] = [width * devicePixelRatio, PLOT_HEIGHT * devicePixelRatio];
    const pen = canvas.getContext("2d");
    const colour = palette();
    pen.scale(devicePixelRatio, devicePixelRatio);
    this.levels = new Map(this.rows.map((row) => [row, this.levelsOf(row)]));
    const strength = clamp(15 / Math.sqrt(this.rows.length), 0.3, 0.9);
    this.rows.forEach((row, rank) => {
      const apart =
        (study.isSuspect(row) && colour.red) ||
        (study.breaksALimit(row) && colour.amber) ||
        (!study.hasScore(row) && colour.faint);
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
    const room = Math.min(this.gap - 10, this.boxWidth - x - 5);
    for (const [y, label] of ticks) {
      pen.fillRect(x - 3, y, 3, 1);
      pen.strokeText(label, x + 5, y, room);
      pen.fillText(label, x + 5, y, room);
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
    this.keys.forEach((key, place) => {
      const range = (this.drag?.key === key && this.drag.range) || this.ranges.get(key);
      for (const span of range?.spansOn(onScale(this.study.columns[key].axis, this.section)) ??
        []) {
        const [bottom, top] = span.map((at) => this.levelAt(at));
        pen.fillRect((place + 0.5) * this.gap - 7, top, 15, Math.max(bottom - top, 2));
      }
    });
    if (row !== undefined) this.stroke(pen, row, colour.ink, 2.5);
  }

  describe(x, y) {
    if (this.drag) {
      this.drag.range = this.rangeTo(y);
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
