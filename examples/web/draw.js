const SECONDS = 10;
const MARGIN = 50; // pixels above and below the trace
export const COLOURS = { P: "#cfe3f7", QRS: "#f7cfcf", T: "#d9f0d6", unreadable: "#d4d4d4" };
const WAVES = [
  ["p_onset", "p_offset", COLOURS.P],
  ["qrs_onset", "qrs_offset", COLOURS.QRS],
  ["qrs_offset", "t_offset", COLOURS.T],
];

export const shownLead = (leads) => Math.max(leads.indexOf("II"), 0);

// Draws the start of one lead with the marks of all leads, and returns a sentence that says so.
export function draw(canvas, { leads, samples, ecg, fs }, { beats, unreadable }) {
  const lead = shownLead(leads);
  const trace = ecg.subarray(lead * samples, lead * samples + Math.min(samples, SECONDS * fs));
  const known = trace.filter(Number.isFinite).sort();
  const [low, range] = [known[0], known.at(-1) - known[0] || 1];
  const x = (sample) => (sample / trace.length) * canvas.width;
  const y = (value) => MARGIN + (1 - (value - low) / range) * (canvas.height - 2 * MARGIN);
  const pen = canvas.getContext("2d");
  const shade = (start, stop, colour) => {
    pen.fillStyle = colour;
    pen.fillRect(x(start), 0, x(stop) - x(start), canvas.height); // a NaN end draws nothing
  };

  pen.reset();
  Object.assign(pen, { font: "26px sans-serif", textAlign: "center", lineWidth: 2 });
  for (const [start, stop] of unreadable) shade(start, stop, COLOURS.unreadable);
  for (const beat of beats) {
    for (const [onset, offset, colour] of WAVES) shade(beat[onset], beat[offset], colour);
  }
  pen.fillStyle = "#1b1f24";
  for (const beat of beats) pen.fillText(beat.beat_class, x(beat.r_peak), MARGIN - 16);
  trace.forEach((value, i) => {
    if (Number.isFinite(trace[i - 1])) pen.lineTo(x(i), y(value));
    else pen.moveTo(x(i), y(value));
  });
  pen.stroke();
  return `The first ${(trace.length / fs).toFixed(1)} s of lead ${leads[lead]}.`;
}
