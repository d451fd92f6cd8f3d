// The leads on ECG paper, with zoom, pan and gain, and each beat's marks.
import { Calipers } from "./calipers.js";
import {
  box,
  byId,
  clamp,
  grid,
  known,
  label,
  line,
  median,
  pointIn,
  shape,
  whole,
} from "./draw.js";
import { arm, editing, isSelected, keyStep, markName, select } from "./editor.js";
import { addToBeat, addWave, dominantBeats, dominantRows, usualMarks } from "./edits.js";
import { intervalOf, rrIntervals } from "./intervals.js";
import {
  ALL_LEADS,
  endOf,
  findRow,
  isEdited,
  isPersons,
  liveBeats,
  markEvents,
  OFFSET,
  ONSET,
  PEAK,
  QRS,
  rows,
  rPeak,
  startOf,
} from "./marks.js";
import {
  clock,
  heldAround,
  levelOf,
  onTheClock,
  page,
  stripAt,
  strips,
  toSamples,
  trace,
  valueAt,
} from "./recording.js";

const SPEEDS = [6.25, 12.5, 25, 50, 100, 200, 400, 800]; // mm/s
const GAINS = [1.25, 2.5, 5, 10, 20, 40]; // mm/mV
const PX_PER_MM = [3.6, 5.6]; // within this range, the paper is as wide as a strip
const LANE_MM = [7, 20]; // the least and most room on either side of a baseline, at 10 mm/mV
// The margins: a band for each kind of episode and the beats' labels above, and the times below.
const [EPISODE_PX, BEATS_PX, TIMES_PX] = [16, 58, 18];
const episodesPx = () => EPISODE_PX * page.episodeNames.length;
const LEVEL_SPAN_MS = 3000;
const NOTES = {
  all: "The lines through all leads set each beat's intervals, and the recording's are the medians of its dominant beats. Shading shows each lead's own waves.",
  own: "Each lead's own marks are saved as labels and give the table of leads below. They do not change the recording's intervals.",
};

export class PaperView {
  svg = byId("paper");
  tools = byId("paper-tools");
  calipers = new Calipers(this);
  start = page.firstSample;
  speed = 25 * 2 ** Math.round(Math.log2(page.slowing));

  constructor() {
    // How far each lead reaches above and below its level, in the strip that is shown first.
    const span = [this.start, this.start + page.stripLength];
    this.reach = page.leads.map((_, lead) => {
      const level = levelOf(lead, ...span);
      const values = trace(lead, ...span).values.filter(known);
      return [1, -1].map((side) =>
        values.reduce((most, v) => Math.max(most, side * (v - level)), 0),
      );
    });
    const usual = median(this.reach.map(([up, down]) => up + down));
    const gain = GAINS.findLast((gain) => gain <= 10 && gain * usual <= 2 * LANE_MM[1]) ?? GAINS[0];
    for (const value of GAINS) {
      const text = page.calibrated ? `${value} mm/mV` : `× ${value / 10}`;
      byId("gain").add(new Option(text, value, false, value === gain));
    }
    for (const lead of page.leadOrder) byId("shown").add(new Option(page.leads[lead], lead));
    this.listen();
  }

  listen() {
    const on = (id, type, action) => byId(id).addEventListener(type, action, { passive: false });
    for (const id of ["gain", "shown"]) on(id, "change", () => this.draw());
    on("layer", "change", () => select());
    on("scope", "change", () => markEvents.dispatchEvent(new Event("look")));
    on("zoom-in", "click", () => this.zoom(1));
    on("zoom-out", "click", () => this.zoom(-1));
    on("earlier", "click", () => this.turn(-1));
    on("later", "click", () => this.turn(1));
    on("position", "input", ({ target }) => this.goTo(Number(target.value)));
    on("calipers", "click", () => {
      arm();
      select();
      this.calipers.toggle();
      this.svg.focus({ preventScroll: true });
    });
    on("paper", "wheel", (event) => {
      const sideways = event.shiftKey ? event.deltaX || event.deltaY : event.deltaX;
      if (event.ctrlKey) this.wheelZoom(event);
      else if (event.shiftKey || Math.abs(sideways) > Math.abs(event.deltaY))
        this.panTo(this.sampleAt(sideways));
      else return;
      event.preventDefault();
    });
  }

  pxPerSample = () => (this.speed * this.mm) / page.fs;
  xOf = (sample) => (sample - this.start) * this.pxPerSample();
  sampleAt = (x) => this.start + x / this.pxPerSample();
  span = () => this.width / this.pxPerSample();
  middle = () => Math.min(this.start + this.span() / 2, (this.start + page.samples) / 2);
  laneAt = (y) => this.lanes.find((lane) => y < lane.bottom) ?? this.lanes.at(-1);
  isOwn = () => byId("layer").value === "own";
  leadAt = (y) => (this.isOwn() ? this.laneAt(y).lead : ALL_LEADS);
  isMeasuring = () => this.calipers.isOn;
  isForAll = (beat) => byId("scope").value === "dominant" && beat?.dominant;
  targets = (row) => (this.isForAll(row.beat) ? dominantRows(row.lead, row.wave) : [row]);
  handles = () => this.grabbable;

  panTo(sample) {
    this.start = sample;
    this.draw();
  }

  /** Show the paper from `start` on, but keep to the strips that are nearest to `wanted`. */
  goTo(start, wanted = start) {
    const [first, end] = heldAround(wanted);
    this.panTo(Math.max(Math.min(start, end - this.span()), first));
  }

  /** Go one screen on or back, over any strips that the page does not hold. */
  turn(direction) {
    const [first, end] = heldAround(this.middle());
    const isAtEdge = direction > 0 ? this.start + this.span() >= end - 1 : this.start <= first + 1;
    const held = [...strips.keys()].map((strip) => strip * page.stripLength);
    const next = direction > 0 ? held.find((at) => at >= end) : held.findLast((at) => at < first);
    if (isAtEdge && next !== undefined) this.goTo(next);
    else this.goTo(this.start + direction * this.span(), this.middle());
  }

  /** Change the speed about a place: the pointer, the selected mark or the middle. */
  zoom(direction, x) {
    const { view, row, point } = editing.selected ?? {};
    const fixed =
      x ?? clamp(this.xOf(view === this ? row.at[point] : this.middle()), 0, this.width);
    const sample = this.sampleAt(fixed);
    this.speed = SPEEDS[SPEEDS.indexOf(this.speed) + direction] ?? this.speed;
    this.panTo(sample - fixed / this.pxPerSample());
  }

  /** A touchpad sends many small turns of the wheel, so they are summed. */
  wheelZoom(event) {
    this.turned = (this.turned ?? 0) + event.deltaY;
    if (Math.abs(this.turned) < 40) return;
    this.zoom(-Math.sign(this.turned), pointIn(this.svg, event).x);
    this.turned = 0;
  }

  dragPaper(from) {
    if (this.calipers.isOn) return this.calipers.drag(from);
    const { start } = this;
    return { move: ({ x }) => this.panTo(start - (x - from.x) / this.pxPerSample()) };
  }

  /** Select a mark, and bring it into view. */
  show(row, point) {
    const x = this.xOf(row.at[point]);
    if (x < 0 || x > this.width) this.panTo(row.at[point] - this.span() / 2);
    select(this, row, point);
  }

  leadOf = (selected) => selected?.row.lead ?? (this.isOwn() ? this.lanes[0].lead : ALL_LEADS);

  /** A lead's marks in time order, as {row, point, at}. */
  marksOf(lead) {
    return rows
      .filter((row) => row.lead === lead)
      .flatMap((row) => row.at.map((at, point) => ({ row, point, at })))
      .filter(({ at }) => known(at))
      .sort((a, b) => a.at - b.at);
  }

  step(direction, selected, isAlike = false) {
    const marks = this.marksOf(this.leadOf(selected)).filter(
      ({ row, point }) => !isAlike || (row.wave === selected.row.wave && point === selected.point),
    );
    const now = marks.findIndex(({ row, point }) => isSelected(row, point));
    const next = now < 0 ? marks.find(({ at }) => at >= this.start) : marks[now + direction];
    if (next) this.show(next.row, next.point);
  }

  /** Go to the nearest mark of the next lead. The all-lead marks come before the first lead. */
  stepLead(direction, selected) {
    const leads = [ALL_LEADS, ...this.lanes.map(({ lead }) => lead)];
    const from = leads.indexOf(this.leadOf(selected));
    const sample = selected ? selected.row.at[selected.point] : this.middle();
    for (let turn = 1; turn <= leads.length; turn++) {
      const lead = leads.at((from + direction * turn) % leads.length);
      const { row, point } = selected ?? {};
      const same = row?.beat && findRow(row.beat, lead, row.wave);
      const [nearest] = known(same?.at[point])
        ? [{ row: same, point }]
        : this.marksOf(lead).sort((a, b) => Math.abs(a.at - sample) - Math.abs(b.at - sample));
      if (!nearest) continue;
      byId("layer").value = lead === ALL_LEADS ? "all" : "own";
      return this.show(nearest.row, nearest.point);
    }
  }

  onKey(event, selected) {
    const key = event.key.toLowerCase();
    const turn = { pageup: -1, pagedown: 1 }[key];
    if (this.calipers.isOn && this.calipers.onKey(event)) return true;
    if (key === "c") byId("calipers").click();
    else if (key === "+" || key === "=" || key === "-") this.zoom(key === "-" ? -1 : 1);
    else if (key === "l") this.stepLead(event.shiftKey ? -1 : 1, selected);
    else if (turn && selected) this.step(turn, selected, true);
    else if (turn) this.turn(turn);
    else if (keyStep(event) && !selected)
      this.panTo(this.sampleAt((Math.sign(keyStep(event)) * this.width) / 10));
    else return false;
    return true;
  }

  add(lead, wave, marks) {
    const row = addWave(lead, wave, marks);
    if (this.isForAll(row.beat)) {
      for (const beat of dominantBeats()) {
        const own = marks.map((at) => at - row.beat.anchor + beat.anchor);
        if (own[ONSET] >= 0 && own[OFFSET] < page.samples) addToBeat(beat, lead, wave, own);
      }
    }
    return row;
  }

  /** Add a wave without the pointer: to the selected beat, or else near the middle of the view. */
  addAt(wave, selected) {
    const [lead, ordered] = [this.leadOf(selected), liveBeats()];
    const distance = (beat) => Math.abs(rPeak(beat) - this.middle());
    const beat = selected?.row.beat ?? ordered.toSorted((a, b) => distance(a) - distance(b))[0];
    let r = beat ? rPeak(beat) : this.middle();
    if (lead === ALL_LEADS && wave === QRS && beat && known(intervalOf(beat, "qrs_ms"))) {
      const next = ordered[ordered.indexOf(beat) + 1];
      r = Math.min(next ? (r + rPeak(next)) / 2 : page.samples - 1, r + page.fs);
    } else if (beat) {
      const marked = this.isForAll(beat) ? dominantBeats() : [beat];
      for (const each of marked) addToBeat(each, lead, wave, usualMarks(wave, rPeak(each)));
      return findRow(beat, lead, wave);
    }
    return addWave(lead, wave, usualMarks(wave, r));
  }

  layOut() {
    this.width = this.svg.clientWidth;
    this.mm = clamp(this.width / ((25 * page.stripLength) / page.fs), ...PX_PER_MM);
    const last = Math.max(page.samples - this.span(), 0);
    this.start = clamp(this.start, 0, last);
    const [gain, shown] = [Number(byId("gain").value), byId("shown").value];
    const leads = shown ? [Number(shown)] : page.leadOrder;
    const least = LANE_MM[0] * (leads.length > 3 ? 1 : 2.5);
    const most = Math.max(LANE_MM[1], (LANE_MM[1] * gain) / 10);
    const half = Math.max(this.span(), toSamples(LEVEL_SPAN_MS)) / 2;
    let bottom = episodesPx() + BEATS_PX;
    this.lanes = leads.map((lead) => {
      const [up, down] = this.reach[lead].map(
        (mv) => Math.ceil(clamp(mv * gain + 1, least, most)) * this.mm,
      );
      const [top, level] = [bottom, levelOf(lead, this.middle() - half, this.middle() + half)];
      bottom += up + down;
      return {
        lead,
        top,
        bottom,
        zero: top + up,
        y: (mv) => top + up - (mv - level) * gain * this.mm,
      };
    });
    this.height = bottom;
    Object.assign(byId("position"), { max: last, value: this.start });
    byId("travel").hidden = last < 1;
    byId("speed").textContent = `${this.speed} mm/s`;
  }

  draw() {
    this.layOut();
    const { svg, width, height, start } = this;
    const [top, stop] = [this.lanes[0].top, start + this.span()];
    svg.setAttribute("height", height + TIMES_PX);
    svg.replaceChildren();
    grid(svg, width, top, height, this.mm, this.xOf(0));
    for (let strip = stripAt(start); strip <= stripAt(Math.min(stop, page.samples) - 1); strip++) {
      if (strips.has(strip)) continue;
      const [left, right] = [strip, strip + 1].map((edge) =>
        clamp(this.xOf(edge * page.stripLength), 0, width),
      );
      box(svg, left, right, top, height - top, "absent");
      if (right - left > 120)
        label(svg, (left + right) / 2, top + 30, "Not in this page", "middle faint");
    }
    this.shades = shape(svg, "g");
    for (const lane of this.lanes) {
      const { values, sampleOf } = trace(lane.lead, start, stop + page.stride);
      line(svg, values, (i) => this.xOf(sampleOf(i)), lane.y);
    }
    box(svg, 0, width, 0, top, "margin");
    for (const [kind, from, end] of page.episodes) {
      if (end < start || from > stop) continue;
      const left = Math.max(this.xOf(from), 0);
      box(svg, left, Math.min(this.xOf(end), width), kind * EPISODE_PX, EPISODE_PX - 1, "episode");
      label(svg, left + 4, (kind + 1) * EPISODE_PX - 4, page.episodeNames[kind]);
    }
    const every = Math.ceil(25 / this.speed);
    const isLong = page.samples > 60 * page.fs;
    for (
      let second = isLong
        ? onTheClock(start / page.fs, every)
        : Math.ceil(start / page.fs / every) * every;
      second * page.fs < stop;
      second += every
    ) {
      const text = isLong ? clock(second).split(",")[0] : `${second} s`;
      label(svg, this.xOf(second * page.fs) + 2, height + TIMES_PX - 5, text, "faint");
    }
    this.layer = shape(svg, "g");
    for (const lane of this.lanes)
      label(svg, 4, lane.zero - 12, page.leads[lane.lead], "lead-name halo");
    this.drawMarks();
    markEvents.dispatchEvent(new Event("pan"));
  }

  drawMarks() {
    this.shades.replaceChildren();
    this.layer.replaceChildren();
    this.grabbable = [];
    const held =
      page.isAllHeld || page.onDemand
        ? ""
        : ` The page holds ${strips.size} strips of this recording.`;
    byId("paper-note").textContent = NOTES[byId("layer").value] + held;
    const [from, to] = [this.start - 2 * page.fs, this.start + this.span() + 2 * page.fs];
    const lanes = new Map(this.lanes.map((lane) => [lane.lead, lane]));
    for (const row of rows) {
      if (!row.at.some((at) => at > from && at < to)) continue;
      const lane = lanes.get(row.lead);
      if (lane) {
        const [left, right] = [startOf(row), endOf(row)].map(this.xOf);
        box(
          this.shades,
          left,
          right,
          lane.top + 3,
          lane.bottom - lane.top - 6,
          `shade wave-${row.wave}`,
        );
      }
      if (row.lead !== ALL_LEADS && !(lane && this.isOwn())) continue;
      for (const point of [ONSET, PEAK, OFFSET])
        if (known(row.at[point])) this.drawMark(row, point, lane);
    }
    this.drawBeats(from, to);
    if (this.calipers.isOn) this.calipers.draw(this.layer);
  }

  /** An onset or offset is a line, through its lead or through all. A peak is a dot. */
  drawMark(row, point, lane) {
    const x = this.xOf(row.at[point]);
    const isActive = Boolean(lane) === this.isOwn();
    const states = {
      idle: !isActive,
      person: isEdited(row) ? !Object.is(row.at[point], row.model[point]) : isPersons(row),
      selected: isSelected(row, point),
    };
    const mark = shape(this.layer, "g", {
      class: [
        "mark",
        `wave-${row.wave}`,
        ...Object.keys(states).filter((name) => states[name]),
      ].join(" "),
      "data-mark": markName(row, point),
      "data-lead": lane ? page.leads[row.lead] : "all",
    });
    let [top, bottom] = lane
      ? [lane.top + 3, lane.bottom - 3]
      : [this.lanes[0].top - 6, this.height];
    if (point === PEAK) {
      const y = lane
        ? clamp(lane.y(valueAt(row.lead, row.at[point])) || lane.zero, top, bottom)
        : top - 2;
      shape(mark, "circle", { cx: x, cy: y, r: states.selected ? 5 : 3 });
      [top, bottom] = [y - 9, y + 9];
    } else shape(mark, "line", { x1: x, x2: x, y1: top, y2: bottom });
    if (isActive) this.grabbable.push({ row, point, x, top, bottom });
  }

  /** Above each beat: its class, its QT, and the RR before it. */
  drawBeats(from, to) {
    const ordered = liveBeats();
    const rr = rrIntervals(ordered);
    for (const [i, beat] of ordered.entries()) {
      if (rPeak(beat) < from || rPeak(beat) > to) continue;
      const x = this.xOf(rPeak(beat));
      const other = beat.number === undefined ? "added" : beat.dominant ? "" : "other";
      const kind = beat.kind || other;
      label(this.layer, x, episodesPx() + 13, kind, beat.dominant ? "middle" : "middle odd");
      const neighbour = ordered[i + 1] ?? ordered[i - 1];
      if (neighbour && Math.abs(this.xOf(rPeak(neighbour)) - x) < 48) continue;
      label(this.layer, x, episodesPx() + 27, `RR ${whole(rr[i])}`, "middle faint");
      label(this.layer, x, episodesPx() + 41, `QT ${whole(intervalOf(beat, "qt_ms"))}`, "middle");
    }
  }
}
