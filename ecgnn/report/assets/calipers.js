// Calipers on the paper: two legs, with the time and the voltage between them.
import { byId, clamp, known, label, shape, whole } from "./draw.js";
import { keyStep } from "./editor.js";
import { beatSamples, page, toMs, valueAt } from "./recording.js";

const FIRST_SPAN_MS = 400;
const GRAB_PX = 10;
const SHORTEST_RR_MS = 200;

export class Calipers {
  isOn = false;
  legs = [];
  active = 1;

  constructor(paper) {
    this.paper = paper;
  }

  toggle(isOn = !this.isOn) {
    this.isOn = isOn;
    byId("calipers").setAttribute("aria-pressed", isOn);
    const middle = Math.round(this.paper.middle());
    this.legs = [middle, middle + Math.round(beatSamples(FIRST_SPAN_MS))];
    this.lead = this.paper.lanes[0].lead;
    this.paper.drawMarks();
  }

  /** A drag moves the leg that it starts on, or else sets both anew. */
  drag(start) {
    const sampleAt = (x) => Math.round(this.paper.sampleAt(x));
    this.active = this.legs.findIndex((leg) => Math.abs(this.paper.xOf(leg) - start.x) < GRAB_PX);
    if (this.active < 0) {
      this.legs = [sampleAt(start.x), sampleAt(start.x)];
      this.active = 1;
    }
    this.lead = this.paper.laneAt(start.y).lead;
    const move = ({ x }) => {
      this.legs[this.active] = sampleAt(x);
      this.paper.drawMarks();
    };
    return { move, end: move };
  }

  onKey(event) {
    if (event.key === "Escape") this.toggle(false);
    else if (event.key === "ArrowUp" || event.key === "ArrowDown") this.active = 1 - this.active;
    else if (keyStep(event)) this.legs[this.active] += keyStep(event);
    else return false;
    this.paper.drawMarks();
    return true;
  }

  draw(layer) {
    const { paper } = this;
    const lane = paper.lanes.find(({ lead }) => lead === this.lead) ?? paper.lanes[0];
    const [from, to] = this.legs.map(paper.xOf);
    const y = lane.top + 18;
    const legs = [from, to].map((x) => `M${x} ${paper.lanes[0].top}V${paper.height}`).join("");
    shape(layer, "path", { d: `${legs}M${from} ${y}H${to}`, class: "caliper" });
    shape(layer, "circle", { cx: [from, to][this.active], cy: y, r: 4 });
    const ms = Math.abs(toMs(this.legs[1] - this.legs[0]));
    const mv = valueAt(lane.lead, this.legs[1]) - valueAt(lane.lead, this.legs[0]);
    const parts = [whole(ms, " ms")];
    if (ms >= SHORTEST_RR_MS) parts.push(whole(60000 / ms, " bpm"));
    if (page.calibrated && known(mv))
      parts.push(`${(Math.round(100 * mv) / 100).toFixed(2)} mV in ${page.leads[lane.lead]}`);
    const x = clamp((from + to) / 2, 120, paper.width - 120);
    label(layer, x, y - 6, parts.join(" · "), "middle halo plate lead-name").id = "reading";
  }
}
