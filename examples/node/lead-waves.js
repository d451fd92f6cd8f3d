// For those who want each lead's own waves: prints them as CSV from the context model's
// probabilities. The intervals model needs none of this.
const WAVES = [
  { name: "P", channel: 1, bridge: 6, shortest: 7 },
  { name: "QRS", channel: 2, bridge: 6, shortest: 6 },
  { name: "T", channel: 3, bridge: 15, shortest: 10 },
];

// The stretches where p is over 0.5, joined across short dips that are no QRS, as [first, last].
function stretches(p, qrs, { bridge, shortest }) {
  const found = [];
  p.forEach((value, i) => {
    if (value <= 0.5) return;
    const dip = i - found.at(-1)?.[1] - 1;
    if (dip === 0 || (dip <= bridge && qrs[i - Math.ceil(dip / 2)] <= 0.5)) found.at(-1)[1] = i;
    else found.push([i, i]);
  });
  return found.filter(([first, last]) => last - first + 1 >= shortest);
}

// Where p crosses 0.5 on its way out from sample i; empty if the signal's end cuts the wave.
function boundary(p, i, step) {
  if (i < 3 || i >= p.length - 3) return "";
  return Math.round(i + (step * (p[i] - 0.5)) / (p[i] - p[i + step]));
}

export async function printLeadWaves(ort, session, { leads, samples, ecg, fs }) {
  if (ecg.some(Number.isNaN)) throw new Error("Every cell must be a number.");
  if (Math.abs(fs - 250) >= 0.5) throw new Error("The record must be sampled at 250 Hz.");
  const input = new ort.Tensor("float32", ecg, [leads.length, samples]);
  const { probabilities } = await session.run({ ecg: input });
  console.log("lead,wave,onset,offset");
  leads.forEach((lead, row) => {
    const channel = (number) =>
      probabilities.data.subarray((row * 4 + number) * samples).subarray(0, samples);
    for (const wave of WAVES) {
      const p = channel(wave.channel);
      for (const [first, last] of stretches(p, channel(2), wave)) {
        console.log([lead, wave.name, boundary(p, first, -1), boundary(p, last, 1)].join());
      }
    }
  });
}
