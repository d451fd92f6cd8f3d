// The median beats of all leads, overlaid. A mark here stands for that mark in every dominant beat.
import { box, byId, clamp, html, known, label, line, median, shape, whole } from "./draw.js";
import { isSelected, markName, select } from "./editor.js";
import { addToBeat, dominantBeats, dominantRows, usualMarks } from "./edits.js";
import { INTERVALS, recordValues } from "./intervals.js";
import { ALL_LEADS, findRow, OFFSET, ONSET, P, QRS, T } from "./marks.js";
import { medianBeat, orNaN, page, toMs, toSamples } from "./recording.js";

const MEDIAN_POINTS = {
  p_onset: [P, ONSET],
  p_offset: [P, OFFSET],
  qrs_onset: [QRS, ONSET],
  qrs_offset: [QRS, OFFSET],
  t_offset: [T, OFFSET],
};
const [NAMES_PX, BRACKETS_PX] = [40, 58]; // the margins above and below the curves
const MAGNIFIED = 4;
const NARROW_PX = 600; // below this, "onset" becomes "on"

const leadColour = (lead) => `hsl(${(lead * 137.5 + 215) % 360} 55% 36%)`;

/** Where a mark lies in the dominant beats, from their R peaks, if most of them have it. */
function usualPlace(counted, wave, point, which) {
  const places = counted.map(
    (beat) => orNaN(findRow(beat, ALL_LEADS, wave)?.[which][point]) - beat.anchor,
  );
  return 2 * places.filter(known).length >= places.length ? median(places) : Number.NaN;
}

export class MedianView {
  svg = byId("median");
  tools = byId("median-tools");
  rows = [P, QRS, T].map((wave) => ({ lead: ALL_LEADS, wave, at: [], moved: [] }));
  magnification = 1;
  highlighted;

  constructor() {
    for (const lead of page.leadOrder.length > 1 ? page.leadOrder : []) {
      const button = html("button", page.leads[lead]);
      button.style.borderBottomColor = leadColour(lead);
      button.addEventListener("click", () => {
        this.highlighted = this.highlighted === lead ? undefined : lead;
        for (const other of byId("legend").children) {
          other.setAttribute("aria-pressed", other === button && this.highlighted === lead);
        }
        this.draw();
      });
      byId("legend").append(button);
    }
    byId("magnify").addEventListener("click", ({ target }) => {
      this.magnification = this.magnification === 1 ? MAGNIFIED : 1;
      target.setAttribute("aria-pressed", this.magnification > 1);
      this.draw();
    });
  }

  xOf = (sample) => (sample / (medianBeat.length - 1)) * this.width;
  sampleAt = (x) => (x / this.width) * (medianBeat.length - 1);
  leadAt = () => ALL_LEADS;
  targets = (row) => dominantRows(ALL_LEADS, row.wave);

  /** Move the median beat's marks by as much as those of the dominant beats have moved. */
  place() {
    const counted = dominantBeats();
    for (const [name, [wave, point]] of Object.entries(MEDIAN_POINTS)) {
      const [now, first] = ["at", "measured"].map((which) =>
        usualPlace(counted, wave, point, which),
      );
      const given = orNaN(medianBeat.marks[name]);
      const row = this.rows[wave];
      row.moved[point] = !Object.is(now, usualPlace(counted, wave, point, "model"));
      if (Object.is(now, first)) row.at[point] = given;
      else
        row.at[point] = known(given + first) ? given + now - first : medianBeat.marks.r_peak + now;
    }
  }

  handles() {
    return Object.values(MEDIAN_POINTS)
      .map(([wave, point]) => ({ row: this.rows[wave], point, top: 0, bottom: this.height }))
      .filter(({ row, point }) => known(row.at[point]))
      .map((handle) => ({ ...handle, x: this.xOf(handle.row.at[handle.point]) }));
  }

  step(direction, selected) {
    const handles = this.handles();
    const now = handles.findIndex(({ row, point }) => selected && isSelected(row, point));
    const next = handles.at((now < 0 ? Math.min(direction, 0) : now + direction) % handles.length);
    select(this, next?.row, next?.point);
  }

  add(lead, wave, marks, replace = true) {
    for (const beat of dominantBeats()) {
      const own = marks.map((at) => at - medianBeat.marks.r_peak + beat.anchor);
      if (own[ONSET] >= 0 && own[OFFSET] < page.samples) addToBeat(beat, lead, wave, own, replace);
    }
    return this.rows[wave];
  }

  addAt = (wave) => this.add(ALL_LEADS, wave, usualMarks(wave, medianBeat.marks.r_peak), false);

  draw() {
    const { svg } = this;
    this.width = svg.clientWidth;
    this.height = Math.round(clamp(0.5 * this.width, 300, Math.max(window.innerHeight - 300, 300)));
    svg.setAttribute("height", this.height);
    svg.replaceChildren();
    const values = medianBeat.signal.flatMap((lead) => [...lead].filter(known));
    const low = values.reduce((a, b) => Math.min(a, b), -0.1) / this.magnification;
    const high = values.reduce((a, b) => Math.max(a, b), 0.1) / this.magnification;
    const plotHeight = this.height - NAMES_PX - BRACKETS_PX;
    const y = (mv) => ((high - mv) / (high - low)) * (plotHeight - 8) + 4;
    const plot = shape(svg, "svg", { y: NAMES_PX, width: this.width, height: plotHeight });
    this.drawGrid(plot, y, low, high, plotHeight);
    for (const [lead, curve] of medianBeat.signal.entries()) {
      const { style } = line(plot, curve, (i) => this.xOf(i * medianBeat.stride), y);
      style.stroke = leadColour(lead);
      if (this.highlighted === lead) style.strokeWidth = 2.2;
      else if (this.highlighted !== undefined) style.opacity = 0.2;
    }
    const scale = page.calibrated ? "40 ms by 0.1 mV" : "40 ms wide";
    label(plot, this.width - 4, 14, `Small box: ${scale}`, "end faint halo");
    this.layer = shape(svg, "g");
    this.drawMarks();
  }

  drawGrid(plot, y, low, high, plotHeight) {
    const paths = { "grid-fine": "", "grid-bold": "" };
    const style = (count) => (count % 5 ? "grid-fine" : "grid-bold");
    for (let count = 0; 40 * count < toMs(medianBeat.length); count++) {
      paths[style(count)] += `M${this.xOf(toSamples(40 * count))} 0V${plotHeight}`;
    }
    for (let count = Math.ceil(10 * low); count <= 10 * high; count++) {
      paths[style(count)] += `M0 ${y(count / 10)}H${this.width}`;
    }
    for (const [name, d] of Object.entries(paths)) shape(plot, "path", { d, class: name });
  }

  drawMarks() {
    this.place();
    this.layer.replaceChildren();
    const bottom = this.height - BRACKETS_PX;
    for (const { row, point, x } of this.handles()) {
      const state = `${row.moved[point] ? " person" : ""}${isSelected(row, point) ? " selected" : ""}`;
      const name = markName(row, point);
      const mark = shape(this.layer, "g", {
        class: `mark wave-${row.wave}${state}`,
        "data-mark": name,
      });
      // Onsets and offsets are named on two lines, so that close marks stay legible.
      const top = point === ONSET ? 18 : 34;
      shape(mark, "line", { x1: x, x2: x, y1: top, y2: bottom });
      box(mark, x - 4, x + 4, bottom - 16, 16, "grip");
      label(mark, x, top - 4, this.width < NARROW_PX ? name.slice(0, -3) : name, "middle halo");
    }
    const values = recordValues();
    for (const [i, key] of ["pr_ms", "qrs_ms", "qt_ms"].entries()) {
      const [name, ...ends] = INTERVALS[key];
      const [left, right] = ends.map(([wave, point]) => this.xOf(this.rows[wave].at[point]));
      if (!known(left + right + values[key])) continue;
      const y = bottom + 13 + 17 * i;
      shape(this.layer, "path", {
        d: `M${left} ${y - 4}v8m0 -4H${right}m0 -4v8`,
        class: "caliper",
      });
      const isRoomy = right - left > 90;
      const text = `${name} ${whole(values[key], " ms")}`;
      label(
        this.layer,
        isRoomy ? (left + right) / 2 : right + 5,
        y + 4,
        text,
        `halo plate${isRoomy ? " middle" : ""}`,
      );
    }
  }
}
