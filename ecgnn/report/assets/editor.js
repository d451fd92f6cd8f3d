// Selecting and editing marks with the pointer and the keyboard, on the paper or the median beat.
//
// A view gives: svg, handles() for the marks that can be grabbed as {row, point, x, top, bottom},
// sampleAt(x), leadAt(y), targets(row) for the rows that an edit of `row` changes, and
// add(lead, wave, marks), addAt(wave), step(direction) and drawMarks().
import { byId, known, pointIn, whole } from "./draw.js";
import { deleteMarks, dominantRows, drawnMarks, moveMarks, shiftOf } from "./edits.js";
import { firstSummary, INTERVALS, intervalOf, isChanged, recordValues } from "./intervals.js";
import {
  ALL_LEADS,
  commit,
  markEvents,
  OFFSET,
  ONSET,
  PEAK,
  POINT_NAMES,
  QRS,
  rollBack,
  WAVE_NAMES,
} from "./marks.js";
import { beatSamples, page } from "./recording.js";

const REACH_PX = { mouse: 7, pen: 10, touch: 18 };
const CLICK_PX = 3; // a press that slips by less than this moves nothing
const LARGE_STEP_MS = 10;
const WAVE_KEYS = ["p", "q", "t"];

/** `selected` is {view, row, point}; `adding` is {view, wave} while an Add button is down. */
export const editing = { selected: undefined, adding: undefined };
const refresh = (type) => markEvents.dispatchEvent(new Event(type));

export const isSelected = (row, point) =>
  editing.selected?.row === row && editing.selected.point === point;

export function markName(row, point) {
  const isR = row.lead === ALL_LEADS && row.wave === QRS && point === PEAK;
  return isR ? "R peak" : `${WAVE_NAMES[row.wave]} ${POINT_NAMES[point]}`;
}

export const keyStep = (event) =>
  ({ ArrowLeft: -1, ArrowRight: 1 })[event.key] *
  (event.shiftKey ? Math.round(beatSamples(LARGE_STEP_MS)) : 1);

/** The dominant beats' rows whose mark has not been moved as far as the selected one. */
function rowsBehind() {
  const { row, point } = editing.selected ?? {};
  if (!row?.beat?.dominant || !shiftOf(row, point)) return [];
  const others = dominantRows(row.lead, row.wave);
  return others.filter((other) => Math.abs(shiftOf(other, point) - shiftOf(row, point)) > 0);
}

/** Move the selected mark of every dominant beat as far from the model's as it is in this one. */
export function spreadMove() {
  const { view, row, point } = editing.selected;
  moveMarks(rowsBehind(), point, (other) => shiftOf(row, point) - shiftOf(other, point));
  commit();
  view.svg.focus({ preventScroll: true });
}

export function say(text) {
  byId("message").textContent = text;
  byId("status").hidden = !text;
  byId("selection-tools").hidden = !editing.selected;
  byId("spread").hidden = !rowsBehind().length;
}

/** Say which mark is selected, and what an edit of it changes. */
export function describeSelection() {
  const { view, row, point } = editing.selected ?? {};
  if (!row || !known(row.at[point])) {
    editing.selected = undefined;
    return say("");
  }
  const keys = Object.keys(INTERVALS).filter((key) =>
    INTERVALS[key].slice(1).some(([wave, at]) => wave === row.wave && at === point),
  );
  const list = (value) => keys.map((key) => `${INTERVALS[key][0]} ${value(key)}`).join(", ");
  const count = view.targets(row).length;
  const where = row.lead === ALL_LEADS ? "all leads" : `lead ${page.leads[row.lead]} only`;
  const which =
    count > 1 ? `${count} dominant beats` : `at ${(row.at[point] / page.fs).toFixed(3)} s`;
  const parts = [`${markName(row, point)}, ${where}, ${which}.`];
  if (keys.length && row.beat) {
    parts.push(`This beat: ${list((key) => whole(intervalOf(row.beat, key, row.lead), " ms"))}.`);
  }
  const values = recordValues();
  const was = (key) => (isChanged(values, key) ? ` (was ${whole(firstSummary[key])})` : "");
  const overall = list((key) => whole(values[key], " ms") + was(key));
  if (row.lead !== ALL_LEADS) {
    parts.push(
      "A lead's own mark is saved as a label, and does not change the recording's intervals.",
    );
  } else if (keys.length && row.beat && !row.beat.dominant) {
    parts.push("The beat is not dominant, so it does not count in the recording's intervals.");
  } else if (keys.length) {
    parts.push(`Recording${row.beat ? ", as the median of its dominant beats" : ""}: ${overall}.`);
  }
  return say(parts.join(" "));
}

export function select(view, row, point) {
  editing.selected = row && { view, row, point };
  refresh("look");
}

/** Press a view's Add button for a wave, or with no arguments release it. */
export function arm(view, wave) {
  editing.adding = view && { view, wave };
  for (const button of document.querySelectorAll("[data-add]")) {
    const isDown = view?.tools.contains(button) && Number(button.dataset.add) === wave;
    button.setAttribute("aria-pressed", Boolean(isDown));
  }
  if (!view) return;
  select();
  say(
    `Drag from the start of the ${WAVE_NAMES[wave]} wave to its end, or click where its mark goes.`,
  );
}

export function deleteSelected(wholeWave) {
  const { view, row, point } = editing.selected ?? {};
  if (!row) return;
  const takesBeat = row.lead === ALL_LEADS && row.wave === QRS && (wholeWave || point === PEAK);
  if (takesBeat && !row.beat) return say("Delete a beat on the paper below, where it can be seen.");
  deleteMarks(takesBeat ? [row] : view.targets(row), wholeWave ? undefined : point);
  commit();
  view.svg.focus({ preventScroll: true });
}

function finishAdding(view, row) {
  arm();
  commit();
  select(
    view,
    row,
    [OFFSET, ONSET].find((point) => known(row?.at[point])),
  );
}

function handleAt(view, event) {
  const { x, y } = pointIn(view.svg, event);
  const distance = (handle) => Math.abs(handle.x - x);
  // A finger covers several marks, and means the one that it has tapped.
  const rank = (handle) =>
    event.pointerType === "touch" && isSelected(handle.row, handle.point) ? -1 : distance(handle);
  return view
    .handles()
    .filter((handle) => y >= handle.top && y <= handle.bottom)
    .filter((handle) => distance(handle) <= (REACH_PX[event.pointerType] ?? REACH_PX.mouse))
    .sort((a, b) => rank(a) - rank(b))[0];
}

/** What a drag that starts with this event does, as {move, end, cancel}. */
function gestureFor(view, event) {
  const start = pointIn(view.svg, event);
  const from = view.sampleAt(start.x);
  const lead = view.leadAt(start.y);
  if (editing.adding?.view === view && lead !== undefined) {
    const { wave } = editing.adding;
    const marks = ({ x }) => drawnMarks(lead, wave, from, view.sampleAt(x));
    return { end: (place) => finishAdding(view, view.add(lead, wave, marks(place))) };
  }
  const handle = view.isMeasuring?.() ? undefined : handleAt(view, event);
  const isClick = ({ x }) => Math.abs(x - start.x) < CLICK_PX;
  // Nearly any swipe over the paper starts near a mark, so it pans unless that mark was tapped.
  if (
    handle &&
    event.pointerType === "touch" &&
    view.dragPaper &&
    !isSelected(handle.row, handle.point)
  ) {
    const end = (place) => isClick(place) && select(view, handle.row, handle.point);
    return { ...view.dragPaper(start), end };
  }
  select(view, handle?.row, handle?.point);
  if (!handle) return view.dragPaper?.(start);
  const targets = view.targets(handle.row);
  let hasMoved = false;
  return {
    move({ x }) {
      hasMoved ||= !isClick({ x });
      if (!hasMoved) return;
      rollBack();
      moveMarks(targets, handle.point, () => Math.round(view.sampleAt(x) - from));
      refresh("look");
    },
    end: commit,
    cancel() {
      rollBack();
      refresh("look");
    },
  };
}

/** Act on a key, and return whether it meant anything. */
function onKey(view, event) {
  const selected = editing.selected?.view === view ? editing.selected : undefined;
  const wave = WAVE_KEYS.indexOf(event.key.toLowerCase());
  if (view.onKey?.(event, selected)) return true;
  if (event.key === "ArrowUp" || event.key === "ArrowDown") {
    view.step(event.key === "ArrowUp" ? -1 : 1, selected);
  } else if (wave >= 0) finishAdding(view, view.addAt(wave, selected));
  else if (!selected) return false;
  else if (event.key === "Delete" || event.key === "Backspace") deleteSelected(event.shiftKey);
  else if (keyStep(event)) {
    moveMarks(view.targets(selected.row), selected.point, () => keyStep(event));
    commit();
  } else return false;
  return true;
}

/** Make a view's marks editable. */
export function attachEditor(view) {
  const { svg } = view;
  let gesture;
  const finish = (how, event) => {
    const ended = gesture;
    gesture = undefined;
    ended?.[how]?.(event && pointIn(svg, event));
  };
  svg.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !event.isPrimary) return;
    svg.focus({ preventScroll: true });
    svg.setPointerCapture(event.pointerId);
    gesture = gestureFor(view, event);
  });
  svg.addEventListener("pointermove", (event) => {
    if (gesture) return gesture.move?.(pointIn(svg, event));
    const isAiming = editing.adding?.view === view || view.isMeasuring?.();
    const overMark = handleAt(view, event) ? "ew-resize" : "";
    svg.style.cursor = isAiming ? "crosshair" : overMark;
  });
  svg.addEventListener("pointerup", (event) => finish("end", event));
  svg.addEventListener("pointercancel", () => finish("cancel"));
  svg.addEventListener("keydown", (event) => {
    if (event.key === "Escape") {
      finish("cancel");
      arm();
      select();
    }
    if (gesture || event.ctrlKey || event.metaKey || event.altKey) return;
    if (onKey(view, event)) event.preventDefault();
  });
  for (const button of view.tools.querySelectorAll("[data-add]")) {
    button.addEventListener("click", () => {
      const wasDown = button.getAttribute("aria-pressed") === "true";
      say("");
      arm(wasDown ? undefined : view, Number(button.dataset.add));
      svg.focus({ preventScroll: true });
    });
  }
}
