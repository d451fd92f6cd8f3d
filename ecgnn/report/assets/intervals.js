// The intervals as the edits have moved them. Python has decided which beats count and which
// values are withheld; this only takes medians and means.
import { byId, known, median, whole } from "./draw.js";
import {
  ALL_LEADS,
  findRow,
  isEdited,
  liveBeats,
  OFFSET,
  ONSET,
  P,
  QRS,
  rows,
  rPeak,
  T,
} from "./marks.js";
import { orNaN, page, stripAt, strips, toMs } from "./recording.js";

/** Each interval's name, and the wave and point at which it starts and ends. */
export const INTERVALS = {
  p_duration_ms: ["P duration", [P, ONSET], [P, OFFSET]],
  pr_ms: ["PR", [P, ONSET], [QRS, ONSET]],
  qrs_ms: ["QRS", [QRS, ONSET], [QRS, OFFSET]],
  qt_ms: ["QT", [QRS, ONSET], [T, OFFSET]],
};
const WAVE_OF = { p_duration_ms: P, pr_ms: P, qrs_ms: QRS, qt_ms: T, heart_rate_bpm: QRS };
const BRIEF = { heart_rate_bpm: "Rate", pr_ms: "PR", qrs_ms: "QRS", qt_ms: "QT", qtc_ms: "QTc" };

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
export const unitOf = (key) => (key.endsWith("_bpm") ? " bpm" : " ms");

/** One interval of one beat in ms, from a lead's marks or the all-lead ones. */
export function intervalOf(beat, key, lead = ALL_LEADS) {
  const [start, end] = INTERVALS[key]
    .slice(1)
    .map(([wave, point]) => orNaN(findRow(beat, lead, wave)?.at[point]));
  return toMs(end - start);
}

/** The RR before each of the ordered beats in ms. None spans a gap or a strip left out. */
export function rrIntervals(ordered) {
  return ordered.map((beat, i) => {
    const before = ordered[i - 1];
    const afterGap = beat.number > 0 && !known(beat.rr);
    if (!before || afterGap) return orNaN(beat.rr);
    for (let strip = stripAt(rPeak(before)); strip < stripAt(rPeak(beat)); strip++) {
      if (!strips.has(strip)) return orNaN(beat.rr);
    }
    return toMs(rPeak(beat) - rPeak(before));
  });
}

/** The beats that count in a value, and of those, the ones whose wave a person has edited. */
function beatsOf(ordered, key, lead) {
  const wave = WAVE_OF[key];
  const isTouched = (beat) => {
    const row = findRow(beat, lead, wave);
    return Boolean(row) && isEdited(row);
  };
  const counts = (beat) => (wave === P ? beat.countsP : beat.dominant);
  const pool = ordered.some((beat) => beat.dominant) ? (beat) => beat.dominant : () => true;
  const edited = new Set(ordered.filter((beat) => pool(beat) && isTouched(beat)));
  return { counted: ordered.filter((beat) => counts(beat) || edited.has(beat)), edited };
}

/** Each value of the marks as they are. One that is withheld comes only from edited waves. */
function fromMarks(lead, reported) {
  const ordered = liveBeats();
  const beatsBehind = (key, ifGiven) => {
    const { counted, edited } = beatsOf(ordered, key, lead);
    return known(orNaN(reported[key])) ? (ifGiven ?? counted) : [...edited];
  };
  const values = {};
  for (const key of Object.keys(INTERVALS)) {
    values[key] = median(beatsBehind(key).map((beat) => intervalOf(beat, key, lead)));
  }
  if (lead === ALL_LEADS) {
    const rrBefore = new Map(rrIntervals(ordered).map((rr, i) => [ordered[i], rr]));
    const rrOf = (beats) => beats.map((beat) => rrBefore.get(beat)).filter(known);
    const withQT = beatsBehind("qt_ms").filter((beat) => known(intervalOf(beat, "qt_ms")));
    values.heart_rate_bpm = 60000 / mean(rrOf(beatsBehind("heart_rate_bpm", ordered)));
    if (!page.qtcFollowsRate) values.qt_rr_ms = median(rrOf(withQT));
  }
  return values;
}

const reportedOf = (lead) => (lead === ALL_LEADS ? page.summary : page.leadValues[lead]);
/** The summary that the page came with. A server sends later ones. */
export const firstSummary = page.summary;
export const unedited = new Map();

/** Take note that Python's values are those of the marks as they are now. */
export function rebase() {
  for (const row of rows) row.measured = row.at;
  for (const lead of [ALL_LEADS, ...page.leads.keys()]) {
    unedited.set(lead, fromMarks(lead, reportedOf(lead)));
  }
}
rebase();

/**
 * Python's values, moved by as much as the edits moved those of the marks. The two start out
 * alike, unless Python's rest on more than the page holds.
 */
function movedValues(lead) {
  const values = {};
  for (const [key, value] of Object.entries(fromMarks(lead, reportedOf(lead)))) {
    const [reported, before] = [orNaN(reportedOf(lead)[key]), unedited.get(lead)[key]];
    if (Object.is(value, before) || Math.abs(value - before) < 1e-6) values[key] = reported;
    else values[key] = known(reported + value - before) ? reported + value - before : value;
  }
  return values;
}

export const isChanged = (values, key, from = firstSummary) =>
  !Object.is(values[key], orNaN(from[key]));

/** The values with their QT corrected, by the coefficients of Python's `QT_CORRECTIONS`. */
export function withQTc(values) {
  const rr = (values.qt_rr_ms ?? 60000 / values.heart_rate_bpm) / 1000;
  const [qt, rate] = [values.qt_ms, 60 / rr];
  const corrected = Object.entries(page.qtCorrections).map(([key, [power, perSecond, perBpm]]) => [
    key,
    qt / rr ** power + perSecond * (1 - rr) + perBpm * (rate - 60),
  ]);
  return { ...values, ...Object.fromEntries(corrected) };
}

export function recordValues() {
  const values = withQTc(movedValues(ALL_LEADS));
  const behindQTc = ["qt_ms", page.qtcFollowsRate ? "heart_rate_bpm" : "qt_rr_ms"];
  if (behindQTc.some((key) => isChanged(values, key, page.summary))) return values;
  return Object.fromEntries(
    Object.keys(values).map((key) => [
      key,
      key in WAVE_OF ? values[key] : orNaN(page.summary[key]),
    ]),
  );
}

/** Write the values into the page's tables and its top bar. */
export function showIntervals() {
  const values = recordValues();
  for (const cell of document.querySelectorAll("[data-measure]")) {
    const key = cell.dataset.measure;
    cell.textContent = whole(values[key], unitOf(key));
    cell.classList.toggle("edited", isChanged(values, key));
    // The uncertainty is that of the model's value, so an edited one shows what it was.
    const aside = cell.nextElementSibling;
    const was = `was ${whole(firstSummary[key])} ${aside.dataset.uncertainty}`;
    aside.textContent = isChanged(values, key) ? was : aside.dataset.uncertainty;
  }
  byId("brief").textContent = Object.entries(BRIEF)
    .map(([key, name]) => `${name} ${whole(values[key])}`)
    .join("  ·  ");
  const ordered = liveBeats();
  if (page.isAllHeld && !page.onDemand) {
    const dominant = ordered.filter((beat) => beat.dominant);
    byId("beat-count").textContent = `${ordered.length} (${dominant.length} dominant)`;
  }
}

/** Write each lead's own intervals into the table of leads. */
export function showLeadIntervals() {
  const own = page.leads.map((_, lead) => movedValues(lead));
  for (const cell of document.querySelectorAll("[data-lead-measure]")) {
    cell.textContent = whole(own[cell.dataset.lead][cell.dataset.leadMeasure]);
  }
}
