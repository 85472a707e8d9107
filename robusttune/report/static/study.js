// Starts a study's page.

let [shownStudy, trialTable] = [null, null];

async function redraw() {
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
  if (target.dataset.cause === undefined) return;
  trialTable.select(target.dataset.cause);
  trialTable.box.scrollIntoView();
});
document.addEventListener("rescale", ({ target }) => drawSection(target, shownStudy));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
redraw().then(() => stayLive(redraw));
