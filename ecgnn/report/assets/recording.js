// The recording: its facts and its strips of signal, as _page.py and _strips.py packed them.
import { byId, clamp, median } from "./draw.js";

const MISSING_COUNT = -32768;
const NEWLINE = 10;
const LEVEL_POINTS = 400;

export const page = JSON.parse(byId("data").textContent);
export const toMs = (samples) => (samples * 1000) / page.fs;
export const toSamples = (ms) => (ms * page.fs) / 1000;
/** The samples in what takes `ms` in a person's heart. An animal's is faster. */
export const beatSamples = (ms) => toSamples(ms) / page.slowing;
export const orNaN = (value) => value ?? Number.NaN;

/** The inverse of `pack` in _strips.py: its facts, with `signal[lead][sample]` in mV. */
async function unpack(text) {
  const deflated = new Blob([Uint8Array.from(atob(text), (c) => c.charCodeAt(0))]);
  const stream = deflated.stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const lineEnd = bytes.indexOf(NEWLINE);
  const facts = JSON.parse(new TextDecoder().decode(bytes.subarray(0, lineEnd)));
  const total = (bytes.length - lineEnd - 1) / 2;
  const low = bytes.subarray(lineEnd + 1);
  const high = low.subarray(total);
  const length = total / facts.levels.length;
  facts.signal = facts.levels.map((level, lead) => {
    const values = new Float32Array(length);
    const count = new Int16Array(1); // wraps round, as the differences did
    for (let i = 0, at = lead * length; i < length; i++, at++) {
      count[0] += low[at] + 256 * high[at];
      values[i] = count[0] === MISSING_COUNT ? Number.NaN : level + count[0] * facts.steps[lead];
    }
    return values;
  });
  return facts;
}

export const strips = new Map(
  (await Promise.all(page.strips.map(unpack))).map((strip) => [strip.strip, strip]),
);
export let medianBeat;

export async function setMedian(packed) {
  medianBeat = packed && (await unpack(packed));
}
await setMedian(page.median);

/** Take in a strip that a server has sent. */
export async function addStrip(packed) {
  const strip = await unpack(packed);
  strips.set(strip.strip, strip);
  return strip;
}

export const stripAt = (sample) => Math.floor(sample / page.stripLength);

/** A lead's value in mV, or NaN in a gap and outside the page's strips. */
export function valueAt(lead, sample) {
  const index = Math.floor((sample % page.stripLength) / page.stride);
  return orNaN(strips.get(stripAt(sample))?.signal[lead][index]);
}

/** A lead's values between two samples, and the sample at which each lies. */
export function trace(lead, start, stop) {
  const first = Math.max(Math.floor(start / page.stride), 0) * page.stride;
  const count = Math.ceil((Math.min(stop, page.samples) - first) / page.stride);
  const values = new Float32Array(Math.max(count, 0));
  for (let i = 0; i < count; i++) values[i] = valueAt(lead, first + i * page.stride);
  return { values, sampleOf: (i) => first + i * page.stride + (page.stride - 1) / 2 };
}

/** The level about which a lead is drawn between two samples. */
export function levelOf(lead, start, stop) {
  const first = Math.max(start, 0);
  const step = (Math.min(stop, page.samples) - first) / LEVEL_POINTS;
  const values = Array.from({ length: LEVEL_POINTS }, (_, i) => valueAt(lead, first + i * step));
  return median(values) || 0;
}

/** The start of the strip in the page that is nearest to a sample. */
function nearestStrip(sample) {
  const starts = [...strips.keys()].map((strip) => strip * page.stripLength);
  const distance = (start) => Math.abs(sample - clamp(sample, start, start + page.stripLength - 1));
  return starts.reduce((best, start) => (distance(start) < distance(best) ? start : best));
}

/** The start and end of the unbroken run of strips that is nearest to a sample. */
export function heldAround(sample) {
  if (page.onDemand) return [0, page.samples];
  let first = stripAt(nearestStrip(sample));
  let last = first;
  while (strips.has(first - 1)) first--;
  while (strips.has(last + 1)) last++;
  return [first * page.stripLength, Math.min((last + 1) * page.stripLength, page.samples)];
}

const DAY_S = 86400;

/** The time of day so many seconds into the recording, or without a start, the time since it began. */
export function clock(seconds) {
  const all = seconds + (page.clock?.offset ?? 0) + 1e-6;
  const days = page.clock ? Math.floor(all / DAY_S) : 0;
  const parts = [(all - days * DAY_S) / 3600, (all / 60) % 60, all % 60].map(Math.floor);
  const text = parts
    .map((part, i) => String(part).padStart(i || page.clock ? 2 : 1, "0"))
    .join(":");
  if (!days) return text;
  if (!page.clock.date) return `${text}, day ${days + 1}`;
  const date = new Date(Date.parse(page.clock.date) + 1000 * DAY_S * days);
  return `${text}, ${date.toISOString().slice(0, 10)}`;
}

/** The first time from `seconds` on at which the clock shows a multiple of `step`. */
export function onTheClock(seconds, step) {
  const offset = page.clock?.offset ?? 0;
  return Math.ceil((seconds + offset) / step) * step - offset;
}
