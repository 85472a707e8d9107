// Selects a member of the front, by its ring in a chart or by its number in the table.

let selectedMember = null; // This is its first trial.

function showSelectedMember() {
  for (const button of document.querySelectorAll("[data-member]"))
    button.setAttribute("aria-pressed", Number(button.dataset.member) === selectedMember);
}

function selectMember(trial) {
  selectedMember = trial;
  showSelectedMember();
  document.getElementById("trade-off")?.dispatchEvent(new Event("restyle", { bubbles: true }));
}

// A front can be too long for its table, and then the table of trials shows the member.
function goToMember(trial) {
  selectMember(trial);
  const row = document.getElementById(`member-${trial}`);
  if (row) row.scrollIntoView({ block: "nearest" });
  else trialTable.goTo(trial);
}
