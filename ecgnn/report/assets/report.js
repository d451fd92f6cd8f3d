// Starts the report: makes its views, and connects its buttons.
import { byId } from "./draw.js";
import { attachEditor, deleteSelected, describeSelection, say, spreadMove } from "./editor.js";
import { showIntervals, showLeadIntervals, unedited, withQTc } from "./intervals.js";
import { openLabels, saveLabels } from "./labels.js";
import { ALL_LEADS, canRedo, canUndo, isUnsaved, markEvents, redo, undo } from "./marks.js";
import { MedianView } from "./median.js";
import { PaperView } from "./paper.js";
import { medianBeat, page } from "./recording.js";
import { drawSheet } from "./sheet.js";
import { TrendsView } from "./trends.js";

const medianView = medianBeat ? new MedianView() : undefined;
for (const id of ["median", "median-tools"]) byId(id).toggleAttribute("hidden", !medianBeat);
// The first screen is painted before the paper below it is made, which takes longer.
medianView?.draw();
await new Promise((painted) => {
  requestAnimationFrame(() => setTimeout(painted));
  setTimeout(painted, 200); // a tab in the background is not painted
});
document.body.dataset.shown = Date.now(); // for benchmarks/review.py

export const paperView = new PaperView();
const trendsView = new TrendsView(paperView);
const editable = medianBeat ? [medianView, paperView] : [paperView];
// The median beat stands for every dominant beat, and a review holds only some of a long recording's.
for (const view of page.onDemand && !page.isAllHeld ? [paperView] : editable) attachEditor(view);
if (page.onDemand && !page.isAllHeld) {
  for (const button of document.querySelectorAll("#median-tools [data-add]")) button.remove();
}

// Two recordings of one name are told apart by their folders.
const { name: longName, labels: longLabelsName } = document.querySelector(".pages").dataset;
if (longName) {
  document.title = `ECG report: ${longName}`;
  document.querySelector("h1").textContent = document.title;
  page.labels.name = longLabelsName;
}

/** What must keep up with a drag. */
function showMarks() {
  for (const view of editable) view.drawMarks();
  showIntervals();
  describeSelection();
}

/** What can wait until an edit is over. */
function showEdit() {
  showMarks();
  showLeadIntervals();
  trendsView.draw();
  byId("undo").disabled = !canUndo();
  byId("redo").disabled = !canRedo();
  byId("save")?.classList.toggle("unsaved", isUnsaved());
}

export function drawViews() {
  for (const view of editable) view.draw();
  showEdit();
}

function save() {
  if (page.onDemand) return say("Each change is saved at once.");
  saveLabels();
  say(`Downloaded ${page.labels.name}. Put it in your folder of labels, under that name.`);
}

async function openFile({ target }) {
  const [file] = target.files;
  if (!file) return;
  try {
    openLabels(await file.text());
    say(`Opened ${file.name}.`);
  } catch (error) {
    say(`Cannot open ${file.name}. ${error.message}`);
  }
  target.value = "";
}

markEvents.addEventListener("look", showMarks);
markEvents.addEventListener("change", showEdit);
markEvents.addEventListener("pan", () => trendsView.drawMarker());

const BUTTONS = {
  undo,
  redo,
  save,
  open: () => byId("file").click(),
  print: () => window.print(),
  spread: spreadMove,
  "delete-mark": () => deleteSelected(false),
  "delete-wave": () => deleteSelected(true),
};
for (const [id, action] of Object.entries(BUTTONS)) byId(id)?.addEventListener("click", action);
byId("file")?.addEventListener("change", openFile);

document.addEventListener("keydown", (event) => {
  const action = { z: event.shiftKey ? redo : undo, y: redo, s: save }[event.key.toLowerCase()];
  if (!action || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  action();
});

window.addEventListener("beforeunload", (event) => {
  if (isUnsaved()) event.preventDefault();
});
window.addEventListener("beforeprint", () => drawSheet(paperView));
window.matchMedia("print").addEventListener("change", () => drawSheet(paperView));

drawViews();
if (!page.onDemand) drawSheet(paperView);
// The paper has no width while the sheet is being printed.
new ResizeObserver(() => {
  if (![0, paperView.width].includes(paperView.svg.clientWidth)) drawViews();
}).observe(byId("ecg"));
// Says that the page is drawn, and lets a test hold the script's intervals against the summary.
document.body.dataset.ready = JSON.stringify(withQTc(unedited.get(ALL_LEADS)));
