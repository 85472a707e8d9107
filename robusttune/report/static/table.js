// The trials, a page at a time. Its sorting, filter and place outlast an update.

const PAGE_ROWS = 25;
const LONG_TEXT = 16; // characters, from which a cell gives way where the table is too wide

const yielding = (text) =>
  text.length < LONG_TEXT ? text : element("div", { className: "long" }, text);

class TrialTable {
  sorting = { key: "id", way: -1 };
  start = 0;
  cause = null;
  openErrors = new Set();
  query = element("input", {
    type: "search",
    id: "filter",
    ariaLabel: "Filter",
    placeholder: "Filter, such as: failed or duration > 2",
    autocapitalize: "off",
    spellcheck: false,
  });
  clear = element("button", { type: "button", id: "clear", onclick: () => this.select(null) });
  count = element("span", { id: "count", role: "status" });
  reason = element("p", { id: "reason", role: "status" });
  earlier = element("button", { type: "button", onclick: () => this.turn(-1) }, "Previous");
  later = element("button", { type: "button", onclick: () => this.turn(1) }, "Next");
  head = element("tr");
  body = element("tbody");
  remark = element("p", { className: "note" });

  constructor(box, plotBox) {
    this.box = box;
    this.plot = new ParallelPlot(plotBox, () => this.refilter());
    this.query.oninput = () => this.refilter();
    this.body.onpointerleave = () => this.plot.highlight();
    const table = element("table", {}, element("thead", {}, this.head), this.body);
    const tools = element(
      "div",
      { className: "tools" },
      this.query,
      this.clear,
      this.count,
      this.earlier,
      this.later,
    );
    box.append(tools, this.reason, element("div", { className: "wide" }, table), this.remark);
  }

  show(study) {
    const first = this.start ? this.study.ids[this.rows[this.start]] : null;
    this.study = study;
    this.plot.ranges = carriedOver(this.plot.ranges, study);
    if (!(this.sorting.key in study.columns)) this.sorting = { key: "id", way: -1 };
    const isSample = study.total > study.ids.length;
    this.remark.textContent = isSample
      ? `To stay small, the table, the timeline and the scatter plots hold ${study.ids.length.toLocaleString("en")} of ${study.total.toLocaleString("en")}: the leaders, the latest, suspects and an even sample.`
      : "";
    this.showHead();
    this.refilter(first);
  }

  // Drops every filter but the suspects of this cause, and this query.
  select(cause, query = "") {
    this.cause = cause;
    this.query.value = query;
    this.plot.ranges.clear();
    this.refilter();
  }

  goTo(trial) {
    this.select(null, `${this.study.columns.id.label}=${trial}`);
    this.box.scrollIntoView();
  }

  readFilter() {
    try {
      return parseFilter(this.study, this.query.value);
    } catch (error) {
      if (!(error instanceof FilterError)) throw error;
      return { passes: () => false, whyNone: () => error.message, isUnread: true };
    }
  }

  // `first` is the trial that is to stay at the top.
  refilter(first = null) {
    const { study, plot } = this;
    const ofCause = this.cause === null ? null : new Set(study.causes.get(this.cause));
    const { passes, whyNone, isUnread = false } = this.readFilter();
    this.rows = study.rows.filter(
      (row) => passes(row) && plot.admits(study, row) && (ofCause?.has(study.ids[row]) ?? true),
    );
    this.isUnread = isUnread;
    this.query.setAttribute("aria-invalid", isUnread);
    this.reason.className = isUnread ? "bad" : "note";
    this.reason.textContent = this.rows.length ? "" : whyNone();
    const selections = [
      this.cause,
      ...[...plot.ranges.values()].map((range) => `${range.label} ${range}`),
    ].filter(Boolean);
    this.clear.textContent = `✕ ${selections.join(", ")}`;
    this.clear.hidden = !selections.length;
    plot.show(study, this.rows);
    this.sort(first);
  }

  sort(first = null) {
    const { key, way } = this.sorting;
    const { cells } = this.study.columns[key];
    const rank = (cell) => (cell === null ? 2 : typeof cell === "number" ? 0 : 1); // blanks come last
    const compare = (one, other) =>
      typeof one === "number" ? Math.sign(one - other) : byName.compare(one, other);
    this.rows.sort(
      (one, other) =>
        rank(cells[one]) - rank(cells[other]) ||
        way * compare(cells[one], cells[other]) ||
        one - other,
    );
    const place = this.rows.indexOf(this.study.rowOf.get(first));
    this.start = first === null ? 0 : place >= 0 ? place : this.start;
    for (const cell of this.head.children)
      cell.ariaSort = cell.dataset.key === key ? (way > 0 ? "ascending" : "descending") : "none";
    this.turn(0);
  }

  turn(pages) {
    const { length } = this.rows;
    this.start = clamp(this.start + pages * PAGE_ROWS, 0, Math.max(length - 1, 0));
    const end = Math.min(this.start + PAGE_ROWS, length);
    const [from, to, of] = [this.start + 1, end, length].map((number) =>
      number.toLocaleString("en"),
    );
    const none = this.isUnread ? "Not understood." : "None matches.";
    this.count.textContent = length ? `${from}–${to} of ${of}` : none;
    this.earlier.disabled = this.start === 0;
    this.later.disabled = end === length;
    const rows = this.rows.slice(this.start, end).map((row) => this.rowElement(row));
    const isAsShown =
      rows.length === this.body.children.length &&
      rows.every((row, place) => row.isEqualNode(this.body.children[place]));
    if (!isAsShown) this.body.replaceChildren(...rows); // or selected text would be lost
  }

  showHead() {
    const columns = Object.entries(this.study.columns);
    const layout = JSON.stringify(columns.map(([key, { label }]) => [key, label]));
    if (layout === this.layout) return; // keeps the keyboard's focus
    this.layout = layout;
    const cells = columns.map(([key, { label, sign }]) => {
      const onclick = () => {
        this.sorting = { key, way: key === this.sorting.key ? -this.sorting.way : -(sign ?? -1) }; // the best first
        this.sort();
      };
      const cell = element(
        "th",
        {},
        element(
          "button",
          { type: "button", title: label, ariaLabel: label, onclick },
          ...breakable(label),
        ),
      );
      cell.dataset.key = key;
      return cell;
    });
    this.head.replaceChildren(...cells);
  }

  rowElement(row) {
    const id = this.study.ids[row];
    const cells = Object.entries(this.study.columns).map(([key, { cells, doubted }]) => {
      const text = cellText(key, cells[row]);
      if (key === "error" && text) return element("td", {}, this.errorElement(id, text));
      const short =
        key === "note"
          ? text
              .split("\n")
              .map((line) => line.split(":")[0])
              .join(", ")
          : text;
      const isBad = doubted.has(id) || (key === "state" && text === "failed");
      return element(
        "td",
        {
          className: isBad ? "bad" : "",
          title: short === text && text.length < LONG_TEXT ? "" : text,
        },
        typeof cells[row] === "string" ? yielding(short) : short,
      );
    });
    const className = this.study.isPicked(row)
      ? "picked"
      : this.study.breaksALimit(row)
        ? "over"
        : "";
    return element(
      "tr",
      { className, onpointerenter: () => this.plot.highlight(this.study.rowOf.get(id)) },
      ...cells,
    );
  }

  errorElement(id, text) {
    const details = element(
      "details",
      { open: this.openErrors.has(id) },
      element("summary", { className: "long" }, lastLine(text)),
      element("pre", {}, text),
    );
    details.ontoggle = () => this.openErrors[details.open ? "add" : "delete"](id);
    return details;
  }
}
