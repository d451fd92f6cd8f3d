// The printed sheet: 3 by 4 leads with a rhythm strip, at 25 mm/s. All lengths are in mm.
import { byId, clamp, grid, html, known, label, line, shape, whole } from "./draw.js";
import { isChanged, recordValues, unitOf } from "./intervals.js";
import { ALL_LEADS, isEdited, OFFSET, ONSET, rows } from "./marks.js";
import { clock, heldAround, levelOf, page, trace } from "./recording.js";

const THREE_BY_FOUR = [
  ["I", "aVR", "V1", "V4"],
  ["II", "aVL", "V2", "V5"],
  ["III", "aVF", "V3", "V6"],
];
// A corrected QT is named as the table names it, which depends on the species.
const PRINTED = {
  heart_rate_bpm: "Rate",
  p_duration_ms: "P",
  pr_ms: "PR",
  qrs_ms: "QRS",
  qt_ms: "QT",
  qtc_ms: "",
  qtc_bazett_ms: "",
};
const [SHEET_S, MM_PER_S, PULSE_MM, SHEET_MM, ROW_MM] = [10, 25, 10, 260, 35];
const LEAST_ROW_S = 1;
const [FEWEST_STANDARD, ROWS_PER_SHEET, MOST_ROWS_PER_SHEET] = [8, 4, 7];

/** The sheet's rows, each a list of {lead, from, seconds}; `from` is in s from the sheet's start. */
function sheetRows(seconds) {
  const across = (lead, from = 0) => [{ lead, from, seconds: SHEET_S }];
  const standard = THREE_BY_FOUR.map((names) => names.map((name) => page.leads.indexOf(name)));
  if (standard.flat().filter((lead) => lead >= 0).length >= FEWEST_STANDARD) {
    // A recording too short to run across the four columns shows its start in each.
    const step = seconds >= 0.95 * SHEET_S ? SHEET_S / 4 : 0;
    const cells = standard.map((leads) =>
      leads.map((lead, i) => ({ lead, from: i * step, seconds: SHEET_S / 4 })),
    );
    return [...cells, across(Math.max(page.leads.indexOf("II"), 0))];
  }
  // One or two leads go on in the rows below.
  const turns = clamp(
    Math.floor(ROWS_PER_SHEET / page.leads.length),
    1,
    Math.max(Math.ceil((seconds - LEAST_ROW_S) / SHEET_S), 1),
  );
  return Array.from({ length: turns }).flatMap((_, turn) =>
    page.leadOrder.map((lead) => across(lead, turn * SHEET_S)),
  );
}

function drawSheetRow(svg, cells, start, zero, gain, isMarked) {
  if (page.calibrated)
    shape(svg, "path", { d: `M1 ${zero}h2v${-gain}h5v${gain}h2`, class: "trace" });
  for (const [column, { lead, from, seconds }] of cells.entries()) {
    if (lead < 0) continue;
    const [first, last] = [from, from + seconds].map((second) => start + second * page.fs);
    const left = PULSE_MM + column * seconds * MM_PER_S;
    const x = (sample) => left + ((sample - first) / page.fs) * MM_PER_S;
    const [{ values, sampleOf }, level] = [trace(lead, first, last), levelOf(lead, first, last)];
    line(
      svg,
      values,
      (i) => x(sampleOf(i)),
      (mv) => zero - (mv - level) * gain,
    );
    if (column) shape(svg, "path", { d: `M${left} ${zero - 4}v2.5m0 3v2.5`, class: "trace" });
    label(svg, left + 1, zero - 7, page.leads[lead], "lead-name");
    for (const row of isMarked ? rows.filter((row) => row.lead === ALL_LEADS) : []) {
      for (const at of [row.at[ONSET], row.at[OFFSET]].filter((at) => at >= first && at < last)) {
        const mark = shape(svg, "g", { class: `mark wave-${row.wave}` });
        shape(mark, "line", { x1: x(at), x2: x(at), y1: zero - 3, y2: zero + 3 });
      }
    }
  }
}

/** Draw the sheet from where the paper on the screen starts, at the same gain. */
export function drawSheet(paper) {
  const [earliest, end] = heldAround(paper.middle());
  const start = Math.max(Math.min(Math.round(paper.start), end - SHEET_S * page.fs), earliest);
  const [gain, values] = [Number(byId("gain").value), recordValues()];
  const printed = Object.entries(PRINTED).filter(([key]) => key in values);
  const measures = printed.map(([key, short]) => {
    const cell = document.querySelector(`[data-measure=${key}]`);
    const name = key in page.qtCorrections ? cell.previousElementSibling.textContent : short;
    const note = isChanged(values, key) ? "*" : ` ${cell.nextElementSibling.textContent}`;
    return `${name} ${whole(values[key], unitOf(key))}${note.trimEnd()}`;
  });
  if (known(page.summary.qrs_axis_deg))
    measures.push(`QRS axis ${whole(page.summary.qrs_axis_deg, "°")}`);
  const sheet = byId("sheet");
  sheet.replaceChildren(html("h1", document.title), html("p", measures.join("  ·  ")));
  const warnings = [...document.querySelectorAll("#warnings li")].map((item) => item.textContent);
  if (warnings.length) sheet.append(html("p", warnings.join(" ")));
  const all = sheetRows((end - start) / page.fs);
  for (let first = 0; first < all.length; first += MOST_ROWS_PER_SHEET) {
    const part = all.slice(first, first + MOST_ROWS_PER_SHEET);
    const rowHeight = Math.min(ROW_MM, 5 * Math.floor((ROWS_PER_SHEET * ROW_MM) / part.length / 5));
    const height = part.length * rowHeight + 5;
    const svg = shape(sheet, "svg", { viewBox: `0 0 ${SHEET_MM} ${height}` });
    grid(svg, SHEET_MM, 0, height, 1);
    for (const [i, cells] of part.entries()) {
      drawSheetRow(
        svg,
        cells,
        start,
        5 * Math.ceil(rowHeight / 10) + i * rowHeight,
        gain,
        cells.length === 1,
      );
    }
  }
  const scale = page.calibrated ? `${gain} mm/mV` : "amplitude not calibrated";
  const edits = rows.some(isEdited)
    ? " A person corrected marks; * shows each value that this changed."
    : "";
  const notes = `From ${clock(start / page.fs)}. ${MM_PER_S} mm/s, ${scale}, when printed at 100%. Ticks are the all-lead marks.${edits}`;
  sheet.append(html("p", notes), html("p", byId("about").textContent));
}
