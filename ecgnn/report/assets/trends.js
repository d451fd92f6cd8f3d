// Rate and intervals over time, with the episodes. A click opens that time on the paper.
import { box, byId, clamp, known, label, line, pointIn, shape } from "./draw.js";
import { say, select } from "./editor.js";
import { intervalOf, rrIntervals, withQTc } from "./intervals.js";
import { liveBeats, rPeak } from "./marks.js";
import { clock, onTheClock, orNaN, page, stripAt, strips } from "./recording.js";

const TRENDS = {
  heart_rate_bpm: "Rate, bpm",
  pr_ms: "PR, ms",
  qrs_ms: "QRS, ms",
  qt_ms: "QT, ms",
  qtc_ms: "QTc, ms",
};
const [AXIS_PX, PANEL_PX, BAND_PX] = [36, 74, 18];
const TICKS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 21600, 43200, 86400];
const NEAR_EPISODE_PX = 6;
const LEAST_RANGE = 0.16; // of the value, so that a steady one looks steady

/** Each trend's value in each of the ordered beats. */
function beatValues(ordered) {
  const rates = rrIntervals(ordered).map((ms) => 60000 / ms);
  const each = (key) => ordered.map((beat) => intervalOf(beat, key));
  return {
    heart_rate_bpm: rates,
    pr_ms: each("pr_ms"),
    qrs_ms: each("qrs_ms"),
    qt_ms: each("qt_ms"),
    qtc_ms: each("qt_ms").map((qt_ms, i) => withQTc({ qt_ms, heart_rate_bpm: rates[i] }).qtc_ms),
  };
}

export class TrendsView {
  svg = byId("trends");

  constructor(paper) {
    this.paper = paper;
    this.svg.addEventListener("click", (event) => {
      const { x, y } = pointIn(this.svg, event);
      const distance = ([, start, end]) => Math.abs(x - clamp(x, this.xOf(start), this.xOf(end)));
      const [[, start] = []] = page.episodes
        .filter(
          (episode) =>
            episode[0] === Math.floor(y / BAND_PX) && distance(episode) < NEAR_EPISODE_PX,
        )
        .sort((a, b) => distance(a) - distance(b));
      const sample = ((x - AXIS_PX) / (this.width - AXIS_PX)) * page.samples;
      if (known(start)) this.open(start, page.leadIn);
      else this.open(clamp(sample, 0, page.samples - 1), paper.span() / 2);
    });
    document.addEventListener("click", ({ target }) => {
      const leadIn = target.closest("#episodes") ? page.leadIn : 0;
      if (target.dataset.sample) this.open(Number(target.dataset.sample), leadIn);
    });
    const shown = page.trends
      ? `Each point sums up ${Math.round(page.trends.length / page.fs)} s.`
      : "Blue dots are dominant beats, and orange ones the others.";
    byId("trends-note").textContent = `${shown} Click to open the nearest strip.`;
  }

  xOf = (sample) => AXIS_PX + (sample / page.samples) * (this.width - AXIS_PX);

  open(sample, leadIn) {
    this.paper.goTo(sample - Math.min(leadIn, this.paper.span() / 2), sample);
    byId("ecg").scrollIntoView();
    select();
    if (!page.onDemand && !strips.has(stripAt(sample))) {
      say(`The page does not hold ${clock(sample / page.fs)}. This is the nearest strip.`);
    }
  }

  draw() {
    const { svg } = this;
    this.width = svg.clientWidth;
    const top = page.episodeNames.length * BAND_PX;
    this.height = top + Object.keys(TRENDS).length * PANEL_PX;
    svg.setAttribute("height", this.height + 24);
    svg.replaceChildren();
    const seconds = page.samples / page.fs;
    const room = clock(seconds).includes(",") ? 140 : 80; // for a label with its day
    const tick = TICKS_S.find((step) => (step / seconds) * this.width > room) ?? seconds / 4;
    for (
      let second = onTheClock(0, tick);
      this.xOf(second * page.fs) < this.width - 50;
      second += tick
    ) {
      const x = this.xOf(second * page.fs);
      shape(svg, "path", { d: `M${x} 0V${this.height}`, class: "axis" });
      label(svg, x, this.height + 20, clock(second), "faint");
    }
    const bands = page.episodes.map(([kind, start, end]) => {
      const [left, right] = [start, end].map(this.xOf);
      return `M${left} ${(kind + 0.5) * BAND_PX}H${Math.max(right, left + 2)}`;
    });
    shape(svg, "path", { d: bands.join(""), class: "episodes" });
    for (const [kind, name] of page.episodeNames.entries()) {
      label(svg, AXIS_PX + 4, (kind + 1) * BAND_PX - 5, name, "halo");
    }
    const ordered = page.trends ? [] : liveBeats();
    const series = page.trends ?? beatValues(ordered);
    for (const [i, [key, name]] of Object.entries(TRENDS).entries()) {
      this.drawPanel(name, series[key].map(orNaN), ordered, top + i * PANEL_PX);
    }
    // A bar below the panels shows which parts of the recording the page holds.
    const held = [...(page.onDemand ? [] : strips.keys())].map((strip) => {
      const [left, right] = [strip, strip + 1].map((edge) => this.xOf(edge * page.stripLength));
      return `M${left} ${this.height + 4}H${Math.max(right, left + 0.5)}`;
    });
    shape(svg, "path", { d: held.join(""), class: "held" });
    this.marker = shape(svg, "g");
    this.drawMarker();
  }

  drawPanel(name, values, ordered, top) {
    const { svg } = this;
    const found = values.filter(known);
    shape(svg, "path", { d: `M${AXIS_PX} ${top + PANEL_PX}H${this.width}`, class: "axis" });
    label(
      svg,
      AXIS_PX + 4,
      top + 14,
      found.length ? name : `${name}: not measured`,
      "lead-name halo",
    );
    if (!found.length) return;
    const [least, most] = [Math.min, Math.max].map((pick) => found.reduce((a, b) => pick(a, b)));
    const pad = Math.max(LEAST_RANGE * most - (most - least), 0) / 2;
    const [low, high] = [Math.floor(least - pad), Math.ceil(most + pad)];
    const y = (value) => top + PANEL_PX - 6 - ((value - low) / (high - low || 1)) * (PANEL_PX - 26);
    for (const value of [low, high]) label(svg, AXIS_PX - 4, y(value) + 4, value, "end faint");
    if (page.trends) {
      line(
        svg,
        values,
        (i) => this.xOf(Math.min((i + 0.5) * page.trends.length, page.samples)),
        y,
        "trend",
      );
      return;
    }
    for (const isDominant of [true, false]) {
      const dots = ordered.map((beat, i) =>
        beat.dominant === isDominant && known(values[i])
          ? `M${this.xOf(rPeak(beat))} ${y(values[i])}h0`
          : "",
      );
      shape(svg, "path", { d: dots.join(""), class: isDominant ? "dots" : "dots other" });
    }
  }

  /** Shade the time that the paper shows. */
  drawMarker() {
    const { start } = this.paper;
    this.marker?.replaceChildren();
    if (!this.marker || this.paper.span() > page.samples - 1) return;
    const right = Math.max(this.xOf(start + this.paper.span()), this.xOf(start) + 3);
    box(this.marker, this.xOf(start), right, 0, this.height, "in-view");
  }
}
