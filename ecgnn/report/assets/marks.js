// The marks as they are now, and the history of their changes.
//
// A row is one wave in one lead, or in all leads: {lead, beat, wave, at, model}. `at` holds its
// onset, peak and offset in samples, NaN where absent, and `model` what they were at first. Adding
// and deleting only change `at`, so one kind of change serves every edit and its undoing.
// `measured` holds the marks that Python's numbers are of, and `saved` those that a server has.
import { known } from "./draw.js";
import { orNaN, page, stripAt, strips } from "./recording.js";

export const ALL_LEADS = -1;
export const [P, QRS, T] = [0, 1, 2];
export const [ONSET, PEAK, OFFSET] = [0, 1, 2];
export const WAVE_NAMES = ["P", "QRS", "T"];
export const POINT_NAMES = ["onset", "peak", "offset"];
export const NO_MARKS = Object.freeze([Number.NaN, Number.NaN, Number.NaN]);

const COUNTS_EVERYWHERE = { dominant: true, countsP: true };

export const rows = [];
export const beats = [];
/** Announces "change" after any edit, undo or save. */
export const markEvents = new EventTarget();

export const isPresent = (row) => row.at.some(known);
export const sameMarks = (a, b) => a.every((value, point) => Object.is(value, b[point]));
export const isEdited = (row) => !sameMarks(row.at, row.model);
/** Whether a person placed a row. One that came from a file is whose the file says, until it moves. */
export const isPersons = (row) =>
  row.opened && sameMarks(row.at, row.opened.at)
    ? row.opened.isPersons
    : isEdited(row) || Boolean(row.cameFromPerson);
export const startOf = (row) => Math.min(...row.at.filter(known));
export const endOf = (row) => Math.max(...row.at.filter(known));
export const findRow = (beat, lead, wave) => beat.rows.get(3 * lead + wave);
export const rPeak = (beat) => findRow(beat, ALL_LEADS, QRS).at[PEAK];

/** The beats that have not been deleted, in time order. */
export const liveBeats = () =>
  beats.filter((beat) => known(rPeak(beat))).sort((a, b) => rPeak(a) - rPeak(b));

/** A beat's row, which is made if it is new. A wave with no beat always gets a new row. */
export function rowFor(beat, lead, wave, model = NO_MARKS) {
  const found = beat && findRow(beat, lead, wave);
  if (found) return found;
  const row = { lead, beat, wave, at: model, model, measured: model, saved: model };
  beat?.rows.set(3 * lead + wave, row);
  rows.push(row);
  return row;
}

/** A beat with no marks yet. `anchor` is its first R peak, which no edit moves. */
export function newBeat(anchor, facts = {}) {
  const beat = { anchor, ...COUNTS_EVERYWHERE, kind: "", rows: new Map(), ...facts };
  beats.push(beat);
  return beat;
}

/** Add the marks of a strip that has been unpacked. */
export function loadStrip({ strip, beats: table, waves }) {
  const firstRow = rows.length;
  const place = (values) => values.map((value) => orNaN(value) + strip * page.stripLength);
  const byNumber = new Map();
  for (const [i, number] of table.number.entries()) {
    const [r, pOn, pOff, qrsOn, qrsOff, tOff] = place(table.points[i]);
    const facts = {
      number,
      dominant: table.dominant[i],
      countsP: table.countsP[i],
      kind: table.kind[i],
      rr: orNaN(table.rr[i]),
    };
    const beat = newBeat(r, facts);
    rowFor(beat, ALL_LEADS, P, [pOn, Number.NaN, pOff]);
    rowFor(beat, ALL_LEADS, QRS, [qrsOn, r, qrsOff]);
    rowFor(beat, ALL_LEADS, T, [Number.NaN, Number.NaN, tOff]);
    for (const row of beat.rows.values()) row.cameFromPerson = table.person?.[i][row.wave];
    byNumber.set(number, beat);
  }
  for (const [i, lead] of waves.lead.entries()) {
    const [beat, wave, marks] = [byNumber.get(waves.beat[i]), waves.wave[i], place(waves.marks[i])];
    const taken = beat && findRow(beat, lead, wave);
    // A method that marks all leads at once repeats the beat's marks, and adds the peaks.
    if (!taken || lead !== ALL_LEADS) {
      rowFor(taken ? undefined : beat, lead, wave, marks).cameFromPerson = waves.person?.[i];
    } else if (wave !== QRS && isPresent(taken)) {
      taken.model = taken.model.with(PEAK, marks[PEAK]);
      Object.assign(taken, { at: taken.model, measured: taken.model, saved: taken.model });
    }
  }
  for (const [onset, offset] of page.blockedP.filter(([onset]) => stripAt(onset) === strip)) {
    rowFor(undefined, ALL_LEADS, P, [onset, Number.NaN, offset]);
  }
  for (const row of rows.slice(firstRow)) row.savedStrip = strip;
}

for (const strip of strips.values()) loadStrip(strip);

const done = [];
const undone = [];
let pending = new Map(); // row → its marks before the edit that is under way
let savedAt; // the last edit that is in the saved file

const announce = () => markEvents.dispatchEvent(new Event("change"));
export const canUndo = () => done.length > 0;
export const canRedo = () => undone.length > 0;
export const isUnsaved = () => done.at(-1) !== savedAt;

/** Change a row as part of the edit that is under way. */
export function setMarks(row, marks) {
  if (!pending.has(row)) pending.set(row, row.at);
  // Moving a mark there and back must leave it the model's, whatever the rounding.
  row.at = marks.map((at, point) =>
    Math.abs(at - row.model[point]) < 1e-4 ? row.model[point] : at,
  );
}

/** Take back the edit that is under way. */
export function rollBack() {
  for (const [row, marks] of pending) row.at = marks;
  pending = new Map();
}

/** End the edit that is under way, as one step of undo. */
export function commit() {
  const edit = new Map([...pending].filter(([row, marks]) => !sameMarks(row.at, marks)));
  pending = new Map();
  if (edit.size) {
    done.push(edit);
    undone.length = 0;
  }
  announce();
}

function travel(from, to) {
  rollBack();
  const edit = from.pop();
  if (edit) {
    for (const [row, marks] of edit) {
      edit.set(row, row.at);
      row.at = marks;
    }
    to.push(edit);
  }
  announce();
}

export const undo = () => travel(done, undone);
export const redo = () => travel(undone, done);

export function noteSaved() {
  savedAt = done.at(-1);
  announce();
}
