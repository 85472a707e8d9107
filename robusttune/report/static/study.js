// Starts a study's page.

let [shownStudy, trialTable] = [null, null];

// Behind a proxy, only the browser knows the server's address, and whether it has TLS.
function showServerAddress() {
  if (!isLive()) return;
  const url = location.origin + location.pathname.replace(/\/(v1\/studies\/[^/]*\/report)?$/, "");
  const quoted = /^[\w@%+=:,./-]+$/.test(url) ? url : `'${url.replaceAll("'", `'"'"'`)}'`;
  for (const { firstChild } of document.querySelectorAll(".command .server"))
    if (firstChild.data !== quoted) firstChild.data = quoted;
}

async function redraw() {
  showServerAddress();
  showSelectedMember();
  const study = (shownStudy = await readStudy());
  const box = document.getElementById("table");
  if (box && trialTable?.box !== box)
    trialTable = new TrialTable(box, document.getElementById("parallel"));
  drawCharts(study);
  if (box) trialTable.show(study);
  // These say what is drawn.
  document.body.dataset.trials = study.total;
  document.body.dataset.lacks = document.querySelector("main").dataset.pending ?? "nothing";
}

document.addEventListener("click", ({ target }) => {
  if (target.dataset.member) selectMember(Number(target.dataset.member));
  if (target.dataset.cause === undefined) return;
  trialTable.select(target.dataset.cause);
  trialTable.box.scrollIntoView();
});
document.addEventListener("restyle", ({ target }) => drawSection(target, shownStudy));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
redraw().then(() => stayLive(redraw));
