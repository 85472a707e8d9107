// Each section's switch between linear and log scales, and its count of what lies beyond them.

const wantsLog = new Map(); // by section. Until the reader chooses, each axis has its own scale

function onScale(axis, section) {
  const isOther = wantsLog.get(section.id) === !axis.log;
  return (isOther && axis.other) || axis;
}

// `beyond` has the rows that the axes do not hold.
function showScale(section, axes, beyond) {
  const box = section.querySelector(".scale");
  if (!box) return;
  if (!box.firstChild) {
    const input = element("input", { type: "checkbox" });
    input.onchange = () => {
      wantsLog.set(section.id, input.checked);
      section.dispatchEvent(new Event("restyle", { bubbles: true }));
    };
    box.append(element("label", {}, input, " Log scale"), element("span"));
  }
  const [label, remark] = box.children;
  const free = axes.filter((axis) => axis.other);
  label.hidden = !free.length;
  label.firstChild.checked = free.every((axis) => onScale(axis, section).log);
  const count = `${beyond.size.toLocaleString("en")} ${beyond.size > 1 ? "runs are" : "run is"}`;
  remark.textContent = beyond.size ? `${count} beyond the scale.` : "";
}

const isBeyond = (at) => at < -1e-3 || at > 1 + 1e-3; // cells are rounded
