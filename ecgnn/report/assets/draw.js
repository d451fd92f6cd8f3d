// Small helpers for text and SVG. Text goes into the page as text nodes, never as markup.
const SVG = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);
export const known = Number.isFinite;
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The median of the known values, or NaN. */
export function median(values) {
  const sorted = Float64Array.from(values.filter(known)).sort();
  const count = sorted.length;
  return count ? (sorted[(count - 1) >> 1] + sorted[count >> 1]) / 2 : Number.NaN;
}

/** A whole number with its unit, or a dash. Halves go to the even side, as in Python. */
export function whole(value, unit = "") {
  if (!known(value)) return "–";
  const isHalf = Math.abs(value % 1) === 0.5;
  return `${isHalf ? 2 * Math.round(value / 2) : Math.round(value)}${unit}`;
}

export function html(name, text) {
  const element = document.createElement(name);
  element.textContent = text;
  return element;
}

/** Append an SVG element to `parent`. */
export function shape(parent, name, attributes = {}) {
  const element = document.createElementNS(SVG, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  parent.append(element);
  return element;
}

export function label(parent, x, y, text, style = "") {
  const element = shape(parent, "text", { x, y, class: style });
  element.textContent = text;
  return element;
}

export function box(parent, left, right, y, height, style) {
  const width = Math.max(right - left, 1);
  return shape(parent, "rect", { x: left, y, width, height, class: style });
}

/** ECG paper of squares `mm` wide, with a bold line through x = `origin`. */
export function grid(parent, width, top, bottom, mm, origin = 0) {
  for (const [step, style] of [
    [mm, "grid-fine"],
    [5 * mm, "grid-bold"],
  ]) {
    let d = "";
    for (let x = ((origin % step) + step) % step; x <= width + 0.01; x += step) {
      d += `M${x.toFixed(2)} ${top}V${bottom}`;
    }
    for (let y = top; y <= bottom + 0.01; y += step) d += `M0 ${y.toFixed(2)}H${width}`;
    shape(parent, "path", { d, class: style });
  }
}

/** A line through values, broken where one is missing. `x` takes an index and `y` a value. */
export function line(parent, values, x, y, style = "trace") {
  let d = "";
  let penDown = false;
  for (let i = 0; i < values.length; i++) {
    if (known(values[i])) {
      const point = `${Math.round(100 * x(i)) / 100} ${Math.round(100 * y(values[i])) / 100}`;
      d += penDown ? `L${point}` : `M${point}h0`;
    }
    penDown = known(values[i]);
  }
  return shape(parent, "path", { d, class: style });
}

/** The place of a pointer event within an element. */
export function pointIn(element, event) {
  const { left, top } = element.getBoundingClientRect();
  return {
    x: event.clientX - left - element.clientLeft,
    y: event.clientY - top - element.clientTop,
  };
}
