// The details of what the pointer is on.

const MOST_TIP_LINES = 16;
const tip = element("div", { id: "tip", hidden: true });
tip.setAttribute("role", "tooltip");
document.body.append(tip);

function showTip(event, heading, study, row) {
  const columns = row === undefined ? [] : Object.entries(study.columns);
  const lines = columns
    .filter(([, column]) => column.cells[row] !== null)
    .map(([key, { label, cells }]) => {
      const text = cellText(key, cells[row]);
      const value = key === "error" ? lastLine(text) : text;
      return element("div", {}, element("b", {}, label), " ", value);
    });
  if (lines.length > MOST_TIP_LINES) lines.splice(MOST_TIP_LINES, Infinity, "…");
  tip.replaceChildren(...(heading ? [element("div", {}, heading)] : []), ...lines);
  tip.hidden = false;
  tip.style.left = "0"; // so that the window's edge does not narrow it
  const { clientWidth, clientHeight } = document.documentElement;
  const right = event.clientX + 14;
  const left = right + tip.offsetWidth < clientWidth ? right : right - 28 - tip.offsetWidth;
  tip.style.left = `${Math.max(left, 4)}px`;
  tip.style.top = `${Math.max(Math.min(event.clientY + 14, clientHeight - tip.offsetHeight - 4), 4)}px`;
}

function hideTip() {
  tip.hidden = true;
}

function placeIn(box, { clientX, clientY }) {
  const { left, top } = box.getBoundingClientRect();
  return [clientX - left, clientY - top];
}

// `describe(x, y)` gives [heading, study, row] for a place on the canvas, or nothing.
function explainOnHover(canvas, describe) {
  const explain = (event) => {
    const found = describe(...placeIn(canvas, event));
    if (found) showTip(event, ...found);
    else hideTip();
  };
  canvas.addEventListener("pointermove", explain);
  canvas.addEventListener("click", explain); // a finger cannot hover
  canvas.addEventListener("pointerleave", hideTip);
}

addEventListener("scroll", hideTip, { passive: true });
