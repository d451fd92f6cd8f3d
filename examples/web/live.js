// Plays one lead in real time through the streaming model, on a trace that scrolls.
// See docs/devices.md.
import { COLOURS, shownLead } from "./draw.js";

const FS = 250;
const DELAY = 256; // the model's `delay_samples`; onnxruntime-web does not hand over the metadata
const SHOWN = 6 * FS;
const MARGIN = 20; // pixels above and below the trace
const ROWS = ["background", "P", "QRS", "T"]; // of `all_lead`

// The signal at the model's rate, as a function of the sample. In a gap, the last value stays.
function sampler(trace, fs) {
  const step = fs / FS;
  let last = trace.find(Number.isFinite) ?? 0;
  const between = (at) => {
    const before = Math.floor(at);
    return trace[before] + (at - before) * (trace[before + 1] - trace[before]);
  };
  return (sample) => {
    const count = Math.ceil(step); // a mean of this many values keeps fast noise out
    let sum = 0;
    for (let i = 0; i < count; i++) sum += between((sample + (i + 0.5) / count - 0.5) * step);
    if (Number.isFinite(sum)) last = sum / count;
    return last;
  };
}

// What the model says of each sample of a block.
function kindsOf({ all_lead: waves, unreadable }, block) {
  return Array.from({ length: block }, (_, i) =>
    unreadable.data[Math.floor(i / 4)] > 0.5
      ? "unreadable"
      : ROWS.find((_, row) => waves.data[row * block + i] > 0.5),
  );
}

// `points` are the latest samples, and `now` is the sample at the right edge.
function drawLive(canvas, points, now) {
  const values = points.map((point) => point.value);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const range = Math.max(high - low, 0.5);
  const x = (sample) => (1 - (now - sample) / SHOWN) * canvas.width;
  const y = (value) => MARGIN + (1 - (value - low) / range) * (canvas.height - 2 * MARGIN);
  const pen = canvas.getContext("2d");
  pen.reset();
  for (const { sample, kind } of points.filter((point) => point.kind in COLOURS)) {
    pen.fillStyle = COLOURS[kind];
    pen.fillRect(x(sample - 0.5), 0, canvas.width / SHOWN + 1, canvas.height);
  }
  pen.lineWidth = 2;
  for (const { sample, value } of points) pen.lineTo(x(sample), y(value));
  pen.stroke();
}

// Ends with the recording, or when `stop` is aborted.
export async function play(ort, session, { leads, samples, ecg, fs }, canvas, caption, stop) {
  const lead = shownLead(leads);
  const read = sampler(ecg.subarray(lead * samples, (lead + 1) * samples), fs);
  const total = Math.floor((samples * FS) / fs);
  const [[, block], [stateSize]] = session.inputMetadata.map((input) => input.shape);
  const percent = (probability) => `${Math.round(100 * probability)}%`;
  const started = performance.now();
  let state = new ort.Tensor("float32", new Float32Array(stateSize), [stateSize]);
  let points = [];
  let [fed, beats, qrsLength] = [0, 0, 0];

  while (fed < total + DELAY) {
    await new Promise(requestAnimationFrame);
    if (stop.aborted) return;
    const now = Math.min(((performance.now() - started) / 1000) * FS, fed + block);
    if (now >= fed) {
      const values = Float32Array.from({ length: block }, (_, i) => read(fed + i));
      const out = await session.run({ ecg: new ort.Tensor("float32", values, [1, block]), state });
      state = out.next_state;
      points.push(...Array.from(values, (value, i) => ({ sample: fed + i, value })));
      kindsOf(out, block).forEach((kind, i) => {
        const point = points.at(i - block - DELAY);
        if (!point || point.sample >= total) return;
        point.kind = kind;
        qrsLength = kind === "QRS" ? qrsLength + 1 : 0;
        beats += qrsLength === 6; // the shortest QRS
      });
      points = points.slice(-SHOWN - 2 * block);
      fed += block;
      caption.textContent =
        `${(Math.min(fed, total) / FS).toFixed(0)} s: ${beats} beats. Atrial fibrillation ` +
        `${percent(out.af.data[0])}, ventricular rhythm ${percent(out.ventricular.data[0])}.`;
    }
    drawLive(
      canvas,
      points.filter((point) => point.sample < total),
      Math.min(now, total),
    );
  }
}
