// The marks as a .waves.csv file, and back. docs/review.md describes the file.
import { clamp, known } from "./draw.js";
import { beatFor } from "./edits.js";
import {
  ALL_LEADS,
  beats,
  commit,
  isEdited,
  isPersons,
  isPresent,
  liveBeats,
  NO_MARKS,
  newBeat,
  noteSaved,
  OFFSET,
  ONSET,
  PEAK,
  QRS,
  rowFor,
  rows,
  rPeak,
  setMarks,
  startOf,
  WAVE_NAMES,
} from "./marks.js";
import { beatSamples, page, stripAt, strips } from "./recording.js";

const { header: HEADER, format: FORMAT } = page.labels;
const [LEAD, BEAT, WAVE, MARKS, SOURCE, FACTS] = [0, 1, 2, 3, 6, 8]; // places in a line
const CELL = /(?:^|,)(?:"((?:[^"]|"")*)"|([^,]*))/g;
const FOUND_AGAIN_MS = 60;
// The lines that the page carries on as they are: classes, episodes, and strips that it lacks.
let keptLines = page.labels.kept;

const quoted = (cell) => (/[",;]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
const leadCell = (lead) => (lead === ALL_LEADS ? "all" : page.leadCells[lead]);

/** Marks as the file has them: whole samples within the recording, with the peak inside. */
function inWholeSamples(marks) {
  const samples = marks.map((at) => clamp(Math.round(at), 0, page.samples - 1));
  if (samples[PEAK] < samples[ONSET]) samples[PEAK] = samples[ONSET];
  if (samples[PEAK] > samples[OFFSET]) samples[PEAK] = samples[OFFSET];
  return samples;
}

/** The strip that a row is labelled with: that of its beat's R peak, or of its own start. */
export function stripOf(row) {
  if (!row.beat) return stripAt(Math.round(startOf(row)));
  return stripAt(Math.round(known(rPeak(row.beat)) ? rPeak(row.beat) : row.beat.anchor));
}

/** Each beat's number: the result's, moved up or down by the beats added or deleted before it. */
function beatNumbers() {
  const numbers = new Map();
  let [last, shift] = [-1, 0];
  for (const beat of beats.toSorted((a, b) => a.anchor - b.anchor)) {
    const [isModels, isLive] = [beat.number !== undefined, known(rPeak(beat))];
    if (isModels) last = beat.number;
    shift += Number(isLive) - Number(isModels);
    if (isLive) numbers.set(beat, last + shift);
  }
  return numbers;
}

/** The cells of each of these rows that has a mark. */
export function linesOf(chosen) {
  const numbers = beatNumbers();
  return chosen
    .filter(isPresent)
    .map((row) => ({ row, start: startOf(row) }))
    .sort((a, b) => a.row.lead - b.row.lead || a.start - b.start)
    .map(({ row }) => [
      leadCell(row.lead),
      numbers.get(row.beat) ?? "",
      WAVE_NAMES[row.wave],
      ...inWholeSamples(row.at).map((at) => (known(at) ? at : "")),
      isPersons(row) ? "person" : "model",
    ]);
}

/** A strip counts as labelled if it has a beat. One whose beats were all deleted must say so. */
function emptiedStrips() {
  const withBeats = new Set(liveBeats().map((beat) => stripAt(Math.round(rPeak(beat)))));
  const emptied = new Set(beats.map((beat) => stripAt(beat.anchor))).difference(withBeats);
  return [...emptied].map((at) => ["all", "", "covered", at * page.stripLength, "", "", "model"]);
}

export function saveLabels() {
  const apart = page.summary.beats + beats.length; // so that no beat's number comes twice
  const kept = keptLines.map((line) => line.with(BEAT, line[BEAT] && Number(line[BEAT]) + apart));
  const status = rows.some((row) => isEdited(row) || isPersons(row)) ? "corrected" : "accepted";
  const facts = [FORMAT, page.labels.signal, status, "", new Date().toISOString().slice(0, 10)];
  const lines = [...linesOf(rows), ...emptiedStrips(), ...kept].map((line, i) =>
    HEADER.map((_, at) => (at < FACTS ? line[at] : i ? "" : facts[at - FACTS]) ?? ""),
  );
  const text = [HEADER, ...lines].map((line) => `${line.map(String).map(quoted)}\n`).join("");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  link.download = page.labels.name;
  link.click();
  noteSaved();
}

function isSameSignal(fingerprint) {
  const [[length, ...ours], [otherLength, ...theirs]] = [page.labels.signal, fingerprint].map(
    (text) => text.split("-"),
  );
  const differing = (a, b) =>
    (BigInt(`0x${a}`) ^ BigInt(`0x${b}`)).toString(2).replaceAll("0", "").length;
  const isAlike = (a, b) => differing(a, b) <= (1 - page.labels.sameSignal) * 4 * a.length;
  const shared = ours.some((a) => theirs.some((b) => isAlike(a, b)));
  return length === otherLength && (shared || ours.length + theirs.length === 0);
}

function parseLabels(text) {
  const [header, ...lines] = text
    .trim()
    .split(/\r?\n/)
    .map((line) => [...line.matchAll(CELL)].map((m) => m[2] ?? m[1].replaceAll('""', '"')));
  if (header.length <= SOURCE || header.some((name, at) => name !== HEADER[at])) {
    throw new Error("It is not a file that Save labels or a review wrote.");
  }
  const stated = (name) => lines.map((line) => line[HEADER.indexOf(name)]).find(Boolean);
  if (stated("format") > FORMAT) throw new Error("A later version of ecgnn wrote it.");
  if (stated("signal") && !isSameSignal(stated("signal"))) {
    throw new Error("It holds the labels of another recording.");
  }
  const leads = new Map([ALL_LEADS, ...page.leads.keys()].map((lead) => [leadCell(lead), lead]));
  const entries = lines.map((line, i) => {
    const marks = line.slice(MARKS, SOURCE).map((at) => Number.parseInt(at, 10));
    if (!(leads.has(line[LEAD]) || stated("signal")) || marks.some((at) => at > page.samples)) {
      throw new Error(`Line ${i + 2} does not fit this recording.`);
    }
    const [lead, wave] = [leads.get(line[LEAD]), WAVE_NAMES.indexOf(line[WAVE])];
    return { line: line.slice(0, FACTS), lead, wave, marks, number: line[BEAT] };
  });
  return { entries: entries.filter(({ line }) => line[WAVE]), isSigned: Boolean(stated("signal")) };
}

/** Files of release 0.2 do not name their signal, so their model's beats must be found again. */
function checkBeats(saved) {
  const models = saved.filter(({ line }) => line[SOURCE] === "model");
  const isFound = ({ marks }) =>
    beats.some((beat) => Math.abs(beat.anchor - marks[PEAK]) < beatSamples(FOUND_AGAIN_MS));
  if (2 * models.filter(isFound).length < Math.min(models.length, beats.length)) {
    throw new Error("Its beats are those of another recording.");
  }
}

/** Put the marks of a saved file in place of the page's, as one edit. Any model may have made it. */
export function openLabels(text) {
  const { entries, isSigned } = parseLabels(text);
  const isBeat = ({ lead, wave, marks }) =>
    lead === ALL_LEADS && wave === QRS && known(marks[PEAK]);
  const peaks = new Map(entries.filter(isBeat).map(({ number, marks }) => [number, marks[PEAK]]));
  const stripIn = ({ number, marks }) => stripAt(peaks.get(number) ?? marks.find(known));
  const isHeld = (entry) => entry.wave >= 0 && known(entry.lead) && strips.has(stripIn(entry));
  const saved = entries.filter(isHeld);
  if (!isSigned) checkBeats(saved.filter(isBeat));
  keptLines = entries.filter((entry) => !isHeld(entry)).map(({ line }) => line);
  const covered = new Set(
    entries.filter((entry) => isBeat(entry) || entry.line[WAVE] === "covered").map(stripIn),
  );

  const key = (lead, wave, marks) => [lead, wave, ...marks].join();
  const modelRows = new Map(
    rows.map((row) => [key(row.lead, row.wave, inWholeSamples(row.model)), row]),
  );
  const modelRow = ({ lead, wave, marks }) => modelRows.get(key(lead, wave, marks));
  for (const row of rows) setMarks(row, row.model);
  const [free, byNumber] = [new Set(liveBeats()), new Map()];
  for (const entry of saved.filter(isBeat)) {
    const r = entry.marks[PEAK];
    const beat = modelRow(entry)?.beat ?? beatFor(QRS, r, [...free]) ?? newBeat(r);
    free.delete(beat);
    byNumber.set(entry.number, beat);
  }
  for (const row of rows.filter((row) => covered.has(stripOf(row)))) setMarks(row, NO_MARKS);
  for (const entry of saved) {
    const row = modelRow(entry) ?? rowFor(byNumber.get(entry.number), entry.lead, entry.wave);
    // The page knows the model's marks to a fraction of a sample, and keeps that fraction.
    const fraction = (point) => row.model[point] - Math.round(row.model[point]) || 0;
    setMarks(
      row,
      entry.marks.map((at, point) => at + fraction(point)),
    );
    row.opened = { at: row.at, isPersons: entry.line[SOURCE] !== "model" };
  }
  commit();
  noteSaved();
}
