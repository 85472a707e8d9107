// Asks the server for later versions of the page, and changes only what differs.

const POLL_MILLISECONDS = 1500;

const isLive = () =>
  Boolean(document.querySelector("main").dataset.version) && location.protocol.startsWith("http");

// What has `data-own` belongs to a script, and a <details> stays as the reader left it.
function morph(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  if (old.hasAttribute("data-own")) return;
  for (const { name } of [...old.attributes])
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes)
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const isLike = (one, other) =>
    one.nodeName === other.nodeName &&
    one.id === other.id &&
    one.dataset?.chart === other.dataset?.chart;
  const spare = [...old.childNodes];
  const children = [...fresh.childNodes].map((wanted) => {
    const place = spare.findIndex((child) => isLike(child, wanted));
    if (place < 0) return wanted;
    const [kept] = spare.splice(place, 1);
    morph(kept, wanted);
    return kept;
  });
  for (const child of spare) child.remove();
  children.forEach(
    (child, place) =>
      old.childNodes[place] !== child && old.insertBefore(child, old.childNodes[place] ?? null),
  );
}

function keepingThePlace(change) {
  const inView = [...document.querySelectorAll("section, [data-own]")].filter(
    (part) => part.getBoundingClientRect().bottom > innerHeight / 2,
  );
  const anchor = inView.find((part) => part.contains(document.activeElement)) ?? inView[0];
  const before = anchor?.getBoundingClientRect().top;
  const hasScrolled = scrollY > 0;
  change();
  if (hasScrolled && anchor?.isConnected) scrollBy(0, anchor.getBoundingClientRect().top - before);
}

async function stayLive(redraw) {
  const main = document.querySelector("main");
  const status = document.getElementById("status");
  if (!isLive()) return;
  const pending = () => main.dataset.pending;
  for (let [problem, pause] = ["", POLL_MILLISECONDS]; ;) {
    const state = pending() ? "Working…" : "Live";
    status.textContent = problem ? `Not updating: ${problem}` : state;
    status.className = problem ? "bad" : "";
    const isDue = pending() && !problem;
    if (!isDue) await new Promise((wake) => setTimeout(wake, pause));
    if (!isDue && document.hidden) continue;
    const start = performance.now();
    problem = await update(main, redraw).then(
      () => "",
      (error) => error.message,
    );
    // A large study leaves the server most of its time for the workers.
    if (!isDue)
      pause = Math.min(Math.max(4 * (performance.now() - start), POLL_MILLISECONDS), 60_000);
  }
}

async function update(main, redraw) {
  const address = new URL(location.origin + location.pathname + location.search); // fetch refuses a password in it
  address.searchParams.set("since", main.dataset.version);
  const response = await fetch(address, { cache: "no-store" }).catch(() => null);
  if (!response) throw new Error("the server does not answer");
  if (!response.ok)
    throw new Error(
      (await response.json().catch(() => ({}))).detail ?? `status ${response.status}`,
    );
  if (response.status === 204) return;
  const fresh = new DOMParser()
    .parseFromString(await response.text(), "text/html")
    .querySelector("main");
  if (!fresh) throw new Error("something else answers");
  keepingThePlace(() => morph(main, fresh));
  await redraw();
}
