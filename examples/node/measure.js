// Runs the intervals model on a record from csv.js, and names its outputs. What is absent is NaN.
const POINTS = ["p_onset", "p_offset", "qrs_onset", "qrs_offset", "t_offset"];
const CLASSES = "NSVQ";
const FLAGS = ["dominant", "in_af", "paced", "in_vt"];
// These two lists are also in the file's metadata, which onnxruntime-web does not hand over.
const EPISODE_KINDS = `af ventricular_run ventricular_fibrillation pause blocked_p
  unreadable`.split(/\s+/);
const WARNINGS = `ventricular_fibrillation ventricular_run long_pause paced flat_lead clipped_lead
  noisy_lead mains_hum gaps low_snr unreadable no_beats few_beats check_rate no_p_waves
  p_not_measurable variable_pr partial_af low_confidence normalised_leads check_units
  inherited_uncertainty second_shape blocked_p limited_network no_prediction`.split(/\s+/);

const spansOf = ({ data, dims }) =>
  Array.from({ length: dims[0] }, (_, row) => [...data.subarray(2 * row, 2 * row + 2)]);

export async function measure(ort, session, { leads, samples, ecg, fs }) {
  const out = await session.run({
    ecg: new ort.Tensor("float32", ecg, [leads.length, samples]),
    fs: new ort.Tensor("float32", [fs], []),
  });
  const figures = Object.entries(out).filter(([, tensor]) => !tensor.dims.length);
  // A file of release 0.2 has no warnings, episodes, `paced` or `in_vt`.
  const flags = FLAGS.filter((name) => name in out);
  return {
    ...Object.fromEntries(figures.map(([name, tensor]) => [name, Number(tensor.data[0])])),
    warnings: out.warnings && WARNINGS.filter((_, place) => out.warnings.data[place]),
    episodes:
      out.episodes &&
      spansOf(out.episodes).map(([start, end], row) => ({
        kind: EPISODE_KINDS[Number(out.episode_kind.data[row])],
        start,
        end,
      })),
    unreadable: spansOf(out.unreadable),
    beats: Array.from(out.r_peak.data, (at, beat) => ({
      r_peak: at,
      ...Object.fromEntries(
        POINTS.map((name, i) => [name, out.points.data[POINTS.length * beat + i]]),
      ),
      beat_class: CLASSES[Number(out.beat_class.data[beat])],
      ...Object.fromEntries(flags.map((name) => [name, Boolean(out[name].data[beat])])),
    })),
  };
}
