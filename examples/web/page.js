// Measures a dropped CSV file with the intervals model. See docs/onnx.md.
import { readCsv } from "../node/csv.js";
import { measure } from "../node/measure.js";
import * as ort from "../node/node_modules/onnxruntime-web/dist/ort.wasm.min.mjs";
import { draw } from "./draw.js";
import { play } from "./live.js";

const MODEL = "../../ecgnn/runtime/models/intervals-web/model.onnx";
const STREAM_MODEL = "../../ecgnn/runtime/models/small-stream/model.onnx";
const FIGURES = [
  ["heart_rate_bpm", "Heart rate", "bpm"],
  ["p_duration_ms", "P duration", "ms"],
  ["pr_ms", "PR", "ms"],
  ["qrs_ms", "QRS", "ms"],
  ["qt_ms", "QT", "ms"],
  ["qtc_ms", "QTc (Fridericia)", "ms"],
];

const element = (id) => document.getElementById(id);
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);

function show(record, result) {
  const figures = FIGURES.map(([id, label, unit]) => {
    const textContent = Number.isNaN(result[id]) ? "none" : `${result[id].toFixed(0)} ${unit}`;
    const figure = make("div");
    figure.append(make("dt", { textContent: label }), make("dd", { id, textContent }));
    return figure;
  });
  element("figures").replaceChildren(...figures);
  const lost = result.unreadable.reduce((sum, [start, stop]) => sum + stop - start, 0) / record.fs;
  const unreadable = lost >= 0.1 ? `${lost.toFixed(1)} s could not be read.` : "";
  const warnings = result.warnings.length ? `Warnings: ${result.warnings.join(", ")}.` : "";
  element("caution").textContent = `${warnings} ${unreadable}`.trim();
  element("shown").textContent = draw(document.querySelector("canvas"), record, result);
  element("result").hidden = false;
}

let session;
let file;
let record;
let streamSession;
let playing; // an AbortController, while the live trace runs

async function playOrStop() {
  if (playing) return playing.abort();
  playing = new AbortController();
  element("play").textContent = "Stop";
  try {
    streamSession ??= await ort.InferenceSession.create(STREAM_MODEL);
    await play(ort, streamSession, record, element("live"), element("now"), playing.signal);
  } catch (error) {
    element("now").textContent = error.message;
  }
  playing = undefined;
  element("play").textContent = "Play";
}

async function update() {
  if (!file) return;
  playing?.abort();
  element("live").getContext("2d").reset();
  element("now").textContent = "";
  const { name } = file;
  element("result").hidden = true;
  element("status").textContent = `Measuring ${name}…`;
  try {
    record = readCsv(await file.text(), element("fs").value.trim() || undefined);
    session ??= await ort.InferenceSession.create(MODEL);
    const result = await measure(ort, session, record);
    show(record, result);
    const size = `${(record.samples / record.fs).toFixed(1)} s at ${+record.fs.toFixed(2)} Hz`;
    element("status").textContent = `${name}: ${size}, ${result.beats.length} beats.`;
  } catch (error) {
    element("status").textContent = `${name}: ${error.message}`;
  }
}

// One run at a time, so that the figures always belong to the file that is named.
let queue = Promise.resolve();
function request(chosen = file) {
  file = chosen;
  queue = queue.then(update);
}

ort.env.wasm.numThreads = 1;
element("status").textContent = "";
element("file").addEventListener("change", (event) => request(event.target.files[0]));
element("fs").addEventListener("change", () => request());
element("play").addEventListener("click", playOrStop);
document.addEventListener("submit", (event) => event.preventDefault());
document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  event.preventDefault();
  element("file").files = event.dataTransfer.files;
  request(event.dataTransfer.files[0]);
});
