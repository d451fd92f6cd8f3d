// The report as a page of `ecgnn review`: each change is saved at once, and Python measures again.
import { byId, known } from "./draw.js";
import { editing, say } from "./editor.js";
import { rebase } from "./intervals.js";
import { linesOf, stripOf } from "./labels.js";
import { liveBeats, loadStrip, markEvents, noteSaved, rows, rPeak, sameMarks } from "./marks.js";
import { addStrip, medianBeat, orNaN, page, setMedian, stripAt, strips } from "./recording.js";
import { drawViews, paperView } from "./report.js";
import { ask, change, warn } from "./requests.js";

const CLASS_KEYS = { 1: "N", 2: "S", 3: "V", 4: "Q", 0: null };
const asked = new Set(strips.keys());
let queue = Promise.resolve();

/** Do this once all earlier changes are saved. After a failure, nothing more is done. */
function inTurn(step) {
  document.body.dataset.busy = "";
  const last = queue.then(step);
  queue = last;
  last.then(() => last === queue && delete document.body.dataset.busy, warn);
}

const unsavedRows = () => rows.filter((row) => !sameMarks(row.at, row.saved));

/** Give the page's beats what Python now says of them. */
function updateBeats(tables) {
  const ordered = liveBeats();
  for (const table of tables) {
    for (const [i, r] of table.r.entries()) {
      const beat = ordered.find((beat) => Math.abs(rPeak(beat) - r) < 0.1 * page.fs);
      if (!beat) continue;
      for (const name of ["dominant", "countsP", "kind"]) beat[name] = table[name][i];
      beat.rr = orNaN(table.rr[i]);
    }
  }
}

async function showMeasured({ parts, data, beats }) {
  if (unsavedRows().length) return; // a later change is on its way, and will be shown
  if (Boolean(data.median) !== Boolean(medianBeat)) return reloadHere();
  await setMedian(data.median);
  if (unsavedRows().length) return;
  Object.assign(page, data);
  for (const [id, markup] of Object.entries(parts)) byId(`${id}-part`).innerHTML = markup;
  updateBeats(beats);
  rebase();
  filterEpisodes();
  drawViews();
  noteSaved();
}

function reloadHere() {
  noteSaved();
  location.hash = Math.round(paperView.start);
  location.reload();
}

const measureWith = async (request) =>
  showMeasured(await change({ ...request, shown: [...strips.keys()] }));

/** Send every row of the strips in which one has changed. */
async function saveMarks() {
  const changed = unsavedRows();
  if (!changed.length) return;
  const touched = new Set(changed.flatMap((row) => [row.savedStrip, stripOf(row)]).filter(known));
  for (const strip of touched) await fetchStrip(strip);
  const sent = rows.filter((row) => touched.has(stripOf(row)));
  const lines = linesOf(sent);
  for (const row of [...changed, ...sent]) {
    Object.assign(row, { saved: row.at, savedStrip: stripOf(row) });
  }
  await measureWith({ action: "marks", strips: [...touched], lines });
}

async function fetchStrip(strip) {
  if (strips.has(strip)) return;
  loadStrip(await addStrip(await ask(`strips/${strip}`)));
  if (!unsavedRows().length) rebase();
}

function fetchShownStrips() {
  const last = Math.min(paperView.start + paperView.span() + page.stripLength, page.samples - 1);
  for (let strip = Math.max(stripAt(paperView.start) - 1, 0); strip <= stripAt(last); strip++) {
    if (asked.has(strip)) continue;
    asked.add(strip);
    inTurn(() => fetchStrip(strip).then(() => paperView.draw()));
  }
}

function finish(request) {
  inTurn(async () => {
    const { next } = await change(request);
    noteSaved();
    location.assign(next);
  });
}

function classify(letter) {
  const beat = editing.selected?.row.beat;
  if (!beat) return say("Select a mark of a beat on the paper first.");
  inTurn(() => measureWith({ action: "class", at: Math.round(rPeak(beat)), letter }));
}

let episodeKind = "";
function filterEpisodes() {
  if (byId("episode-kind")) byId("episode-kind").value = episodeKind;
  for (const row of document.querySelectorAll("#episodes tbody tr")) {
    const { kind } = row.querySelector("[data-kind]").dataset;
    row.hidden = Boolean(byId("episode-kind").value) && kind !== episodeKind;
  }
}

const follow = (id) => byId(id) && inTurn(() => location.assign(byId(id).href));
const KEYS = {
  a: () => finish({ action: "accept" }),
  r: () => byId("rejection").showModal(),
  n: () => follow("next"),
  b: () => follow("previous"),
  w: () => follow("index"),
};

document.addEventListener("keydown", (event) => {
  const isTyping = event.target.closest("dialog, select");
  if (isTyping || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
  const key = event.key.toLowerCase();
  if (key in CLASS_KEYS) classify(CLASS_KEYS[key]);
  else if (key in KEYS) KEYS[key]();
  else return;
  event.preventDefault();
});
byId("accept").addEventListener("click", KEYS.a);
byId("reject").addEventListener("click", KEYS.r);
byId("reason").addEventListener("keydown", ({ key, target }) => {
  if (key !== "Enter" || !target.reportValidity()) return;
  byId("rejection").close();
  finish({ action: "reject", reason: target.value });
});
document.addEventListener("change", ({ target }) => {
  if (target.id === "episode-kind") episodeKind = target.value;
  if (target.id === "episode-kind") filterEpisodes();
});
document.addEventListener("click", ({ target }) => {
  const { kind, start, end, verdict, letter } = target.dataset;
  if (letter) classify(letter);
  if (verdict === undefined) return;
  const episode = { kind, start: Number(start), end: Number(end), verdict: verdict || null };
  // A verdict may add or take away beats, so the page is made anew.
  inTurn(() => change({ action: "episode", ...episode }).then(reloadHere));
});

markEvents.addEventListener("change", () => unsavedRows().length && inTurn(saveMarks));
markEvents.addEventListener("pan", fetchShownStrips);
if (location.hash) paperView.goTo(Number(location.hash.slice(1)) || 0);
else (medianBeat && page.isAllHeld ? byId("median") : byId("paper")).focus({ preventScroll: true });
fetchShownStrips();
// While this recording is read, the server makes the next one ready.
if (page.isAllHeld) ask("prepare").catch(warn);
