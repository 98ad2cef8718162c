// Axes on a canvas, in the page's colours and at the screen's own resolution.

import { number } from "./text.js";

const FONT = "11px system-ui, sans-serif";

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** Round values within a range, at most about `most` of them. */
export function ticks([least, greatest], most) {
  const rough = (greatest - least) / Math.max(most, 1);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((size) => size * decade >= rough);
  const first = Math.ceil(least / step - 1e-9);
  const count = Math.floor(greatest / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, n) => (first + n) * step);
}

/** Making one clears the canvas. `x` and `y` are the ranges at left and right, and at bottom and top. */
export class Plot {
  constructor(canvas, { x, y, left = 34, right = 6, top = 6, bottom = 18, isSquare = false }) {
    const { clientWidth, clientHeight } = canvas;
    const [width, height] = [clientWidth, clientHeight].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    this.pen = canvas.getContext("2d");
    this.pen.reset();
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this.pen, { font: FONT, lineJoin: "round", textBaseline: "middle" });
    Object.assign(this, { xRange: x, yRange: y, left, top });
    this.width = Math.max(clientWidth - left - right, 1);
    this.height = Math.max(clientHeight - top - bottom, 1);
    if (isSquare) {
      const side = Math.min(this.width, this.height);
      this.left += (this.width - side) / 2;
      this.width = this.height = side;
    }
    this.right = this.left + this.width;
    this.bottom = this.top + this.height;
  }

  x(value) {
    return this.left + (this.width * (value - this.xRange[0])) / (this.xRange[1] - this.xRange[0]);
  }

  y(value) {
    return this.bottom - (this.height * (value - this.yRange[0])) / (this.yRange[1] - this.yRange[0]);
  }

  /** Grid lines and their labels. The unit follows the label at zero. Null leaves the labels out. */
  xAxis(unit = "", { spacing = 55, hasGrid = true } = {}) {
    for (const [value, text] of labelled(this.xRange, this.width / spacing)) {
      if (hasGrid) this.box(Math.round(this.x(value)), this.top, 1, this.height, "grid");
      const align = this.x(value) > this.right - 8 ? "right" : "center";
      if (unit !== null) this.label(value || !unit ? text : `0 ${unit}`, this.x(value), this.bottom + 11, align);
    }
    return this;
  }

  yAxis(unit = "", { spacing = 24, hasGrid = true } = {}) {
    for (const [value, text] of labelled(this.yRange, this.height / spacing)) {
      if (hasGrid) this.box(this.left, Math.round(this.y(value)), this.width, 1, "grid");
      if (unit !== null) this.label(`${text} ${unit}`.trim(), this.left - 5, this.y(value), "right");
    }
    return this;
  }

  /** What is drawn from here on stays within the axes. */
  clip() {
    this.pen.beginPath();
    this.pen.rect(this.left, this.top, this.width, this.height);
    this.pen.clip();
    return this;
  }

  /** A line through [x, y] pairs, and a wash under it if asked. */
  line(points, name, { dash = [], wash = 0 } = {}) {
    const { pen } = this;
    const path = new Path2D();
    for (const [x, y] of points) path.lineTo(this.x(x), this.y(y));
    Object.assign(pen, { strokeStyle: colour(name), fillStyle: colour(name), lineWidth: 1.5 });
    pen.setLineDash(dash);
    pen.stroke(path);
    if (wash) {
      path.lineTo(this.x(points.at(-1)[0]), this.bottom);
      path.lineTo(this.x(points[0][0]), this.bottom);
      pen.globalAlpha = wash;
      pen.fill(path);
      pen.globalAlpha = 1;
    }
  }

  // These two take pixels.

  box(x, y, width, height, name) {
    this.pen.fillStyle = colour(name);
    this.pen.fillRect(x, y, width, height);
  }

  label(text, x, y, textAlign = "center", name = "faint") {
    Object.assign(this.pen, { fillStyle: colour(name), textAlign }).fillText(text, x, y);
  }
}

function labelled(range, most) {
  const values = ticks(range, most);
  const step = values[1] - values[0] || Math.abs(values[0]) || 1;
  const decimals = Math.min(Math.max(Math.ceil(-Math.log10(step) - 1e-9), 0), 6);
  return values.map((value) => [value, number(value, decimals)]);
}
