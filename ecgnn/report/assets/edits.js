// Moving, adding and deleting marks, so that they stay in order.
import { clamp, known } from "./draw.js";
import {
  ALL_LEADS,
  endOf,
  findRow,
  isPresent,
  liveBeats,
  NO_MARKS,
  newBeat,
  OFFSET,
  ONSET,
  P,
  PEAK,
  QRS,
  rowFor,
  rPeak,
  setMarks,
  startOf,
  T,
} from "./marks.js";
import { beatSamples, page } from "./recording.js";

// Where a new wave lies about its R peak, in ms, until someone moves it.
const USUAL_MS = [
  [-200, -150, -100],
  [-45, 0, 45],
  [160, 260, 350],
];
const SAME_BEAT_MS = 150;
const LONGEST_PR_MS = 600;
const LONGEST_QT_MS = 1000;

const inRecording = (sample) => clamp(sample, 0, page.samples - 1);
export const dominantBeats = () => liveBeats().filter((beat) => beat.dominant);

/** The same wave of the same lead in every dominant beat. */
export const dominantRows = (lead, wave) =>
  dominantBeats()
    .map((beat) => findRow(beat, lead, wave))
    .filter((row) => row && isPresent(row));

/** The samples between which a wave must stay: its beat's other waves, and the next beats. */
function room(row, ordered, places) {
  let [low, high] = [0, page.samples - 1];
  if (!row.beat) return [low, high];
  const place = places.get(row.beat);
  const [before, after] = [ordered[place - 1], ordered[place + 1]];
  if (before) low = endOf(findRow(before, ALL_LEADS, QRS));
  if (after) high = startOf(findRow(after, ALL_LEADS, QRS));
  for (const wave of [P, QRS, T]) {
    const other = findRow(row.beat, row.lead, wave);
    if (other && wave < row.wave) low = Math.max(low, endOf(other));
    if (other && wave > row.wave) high = Math.min(high, startOf(other));
  }
  return [low, high];
}

/** By how many samples a mark lies later than the model's. */
export const shiftOf = (row, point) => Math.round(row.at[point] - row.model[point]);

/** Move one mark of each row by `samplesOf(row)`, as far as its neighbours allow. */
export function moveMarks(targets, point, samplesOf) {
  const ordered = liveBeats();
  const places = new Map(ordered.map((beat, place) => [beat, place]));
  for (const row of targets.filter((row) => known(row.at[point]))) {
    let [low, high] = room(row, ordered, places);
    if (point !== ONSET && known(row.at[ONSET])) low = row.at[ONSET] + 1;
    if (point !== OFFSET && known(row.at[OFFSET])) high = row.at[OFFSET] - 1;
    const from = row.at[point];
    const step = clamp(
      samplesOf(row),
      Math.min(Math.ceil(low - from), 0),
      Math.max(Math.floor(high - from), 0),
    );
    const marks = row.at.with(point, from + step);
    // A boundary pushes the peak along.
    if (step && marks[ONSET] > marks[PEAK]) marks[PEAK] = marks[ONSET];
    if (step && marks[OFFSET] < marks[PEAK]) marks[PEAK] = marks[OFFSET];
    setMarks(row, marks);
  }
}

/** Delete one mark of each row, or with no `point` the wave. A beat goes with its R peak. */
export function deleteMarks(targets, point) {
  for (const row of targets) {
    const marks = point === undefined ? NO_MARKS : row.at.with(point, Number.NaN);
    setMarks(row, marks);
    if (row.beat && !known(rPeak(row.beat))) {
      for (const other of row.beat.rows.values()) setMarks(other, NO_MARKS);
    }
  }
}

/** Of a wave's three marks, those that this kind of row has: all-lead P and T have fewer. */
function marksOfKind(lead, wave, marks) {
  const placed = marks.map((at) => inRecording(Math.round(at)));
  if (lead !== ALL_LEADS || wave === QRS) return placed;
  return [wave === T ? Number.NaN : placed[ONSET], Number.NaN, placed[OFFSET]];
}

/** The marks of a usual wave of a beat whose R peak is at `r`. */
export const usualMarks = (wave, r) => USUAL_MS[wave].map((ms) => r + beatSamples(ms));

/** The marks of a wave drawn from one sample to another. A click gives the usual width. */
export function drawnMarks(lead, wave, from, to) {
  if (Math.abs(to - from) > beatSamples(20)) {
    return [Math.min(from, to), (from + to) / 2, Math.max(from, to)];
  }
  const clicked = lead === ALL_LEADS && wave === T ? OFFSET : PEAK;
  return usualMarks(wave, to - beatSamples(USUAL_MS[wave][clicked]));
}

/** Give a beat the marks that it lacks of a wave. With `replace`, a whole wave is put anew. */
export function addToBeat(beat, lead, wave, marks, replace = false) {
  const row = rowFor(beat, lead, wave);
  const qrs = findRow(beat, lead, QRS);
  const [low, high] = [
    wave === T && qrs ? endOf(qrs) : -1,
    wave === P && qrs ? startOf(qrs) : page.samples,
  ];
  const fresh = marksOfKind(lead, wave, marks).map((at) =>
    clamp(at, Math.ceil(low), Math.floor(high)),
  );
  const filled = row.at.map((at, point) => (known(at) ? at : fresh[point]));
  const inOrder = filled.filter(known).every((at, i, all) => i === 0 || at >= all[i - 1]);
  const lacksSome = filled.filter(known).length > row.at.filter(known).length;
  if (lacksSome || replace) setMarks(row, lacksSome && inOrder ? filled : fresh);
  return row;
}

/** The beat that a new wave at `sample` belongs to, if any. */
export function beatFor(wave, sample, ordered = liveBeats()) {
  const within = (beat, ms) =>
    beat && Math.abs(rPeak(beat) - sample) <= beatSamples(ms) ? beat : undefined;
  const before = ordered.findLast((beat) => rPeak(beat) <= sample);
  const after = ordered.find((beat) => rPeak(beat) > sample);
  if (wave === P) return within(after, LONGEST_PR_MS);
  if (wave === T) return within(before, LONGEST_QT_MS);
  return within(before, SAME_BEAT_MS) ?? within(after, SAME_BEAT_MS);
}

/** Add a wave wherever it is. An all-lead QRS is a new beat, and a second P a blocked one. */
export function addWave(lead, wave, marks) {
  let beat = beatFor(wave, marks[PEAK]);
  const taken = beat && findRow(beat, lead, wave);
  if (wave === P && taken && isPresent(taken)) {
    if (marks[OFFSET] < startOf(taken) || marks[ONSET] > endOf(taken)) beat = undefined;
  }
  if (beat) return addToBeat(beat, lead, wave, marks, true);
  const isNewBeat = lead === ALL_LEADS && wave === QRS;
  const row = rowFor(isNewBeat ? newBeat(marks[PEAK]) : undefined, lead, wave);
  setMarks(row, marksOfKind(lead, wave, marks));
  return row;
}
