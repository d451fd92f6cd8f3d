// Prints the wave boundaries of an ECG as CSV. docs/deployment.md has the model's contract.
//
//   node delineate.js MODEL.onnx RECORD.csv
//
// RECORD.csv is what ecgnn.io.write_record writes: a header, then time in seconds and one
// column of millivolts per lead. It must be at 250 Hz and have no gaps.
import { readFileSync } from "node:fs";
import * as ort from "onnxruntime-web";

const WAVES = [
  { name: "P", channel: 1, bridge: 6, shortest: 7 },
  { name: "QRS", channel: 2, bridge: 6, shortest: 6 },
  { name: "T", channel: 3, bridge: 15, shortest: 10 },
];

function fail(message) {
  console.error(message);
  process.exit(2);
}

// The stretches where p is over 0.5, joined across short dips, as [first, last] samples.
function stretches(p, { bridge, shortest }) {
  const found = [];
  p.forEach((value, i) => {
    if (value <= 0.5) return;
    if (found.length && i - found.at(-1)[1] - 1 <= bridge) found.at(-1)[1] = i;
    else found.push([i, i]);
  });
  return found.filter(([first, last]) => last - first + 1 >= shortest);
}

// Where p crosses 0.5 on its way out from sample i; empty if the signal's end cuts the wave.
function boundary(p, i, step) {
  if (i < 3 || i >= p.length - 3) return "";
  return Math.round(i + (step * (p[i] - 0.5)) / (p[i] - p[i + step]));
}

const [modelPath, recordPath] = process.argv.slice(2);
if (!recordPath) fail("Usage: node delineate.js MODEL.onnx RECORD.csv");
const [header, ...lines] = readFileSync(recordPath, "utf8").trim().split(/\r?\n/);
const leads = header.split(",").slice(1).map((title) => title.replace(" (mV)", ""));
const rows = lines.map((line) => line.split(",").map(parseFloat));
const samples = rows.length;
const ecg = Float32Array.from(leads.flatMap((_, lead) => rows.map((row) => row[lead + 1])));
if (samples < 2 || ecg.some(Number.isNaN)) fail("Every cell must be a number.");
if (!(Math.abs((samples - 1) / (rows.at(-1)[0] - rows[0][0]) - 250) < 0.5)) {
  fail("The record must be sampled at 250 Hz.");
}

ort.env.wasm.numThreads = 1;
const session = await ort.InferenceSession.create(readFileSync(modelPath));
const input = new ort.Tensor("float32", ecg, [leads.length, samples]);
const { probabilities } = await session.run({ ecg: input });

console.log("lead,wave,onset,offset");
leads.forEach((lead, row) => {
  for (const wave of WAVES) {
    const start = (row * 4 + wave.channel) * samples;
    const p = probabilities.data.subarray(start, start + samples);
    for (const [first, last] of stretches(p, wave)) {
      console.log([lead, wave.name, boundary(p, first, -1), boundary(p, last, 1)].join());
    }
  }
});
