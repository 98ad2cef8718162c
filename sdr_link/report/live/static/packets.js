// What the packets show: their constellation, the channel's response, and three figures over time.

import { Plot, colour } from "./plot.js";
import { byId, number, prefixFor, quantity, write } from "./text.js";

export const TREND_S = 60;

const STALE_S = 3; // after the last packet, what it showed is dimmed
const JOINED_S = 2.5; // a trend's line is broken where packets are further apart

/** `packets` are the last few, the oldest first. The older ones fade. */
export function drawConstellation(packets) {
  const reach = [-1.7, 1.7];
  const plot = new Plot(byId("constellation"), { x: reach, y: reach, left: 0, right: 0, top: 2, bottom: 2, isSquare: true });
  const { pen } = plot;
  plot.box(plot.left, plot.top, plot.width, plot.height, "shade");
  plot.box(plot.left, Math.round(plot.y(0)), plot.width, 1, "rule");
  plot.box(Math.round(plot.x(0)), plot.top, 1, plot.height, "rule");
  plot.label("I", plot.right - 7, plot.y(0) - 8);
  plot.label("Q", plot.x(0) + 9, plot.top + 9);
  const last = packets.at(-1);
  if (!last) return;
  const dots = (values, width, height) => {
    for (let n = 0; n < values.length; n += 2) {
      pen.fillRect(plot.x(values[n]) - width / 2, plot.y(values[n + 1]) - height / 2, width, height);
    }
  };
  plot.clip().pen.fillStyle = colour("signal");
  packets.forEach(({ mode, symbols }, n) => {
    pen.globalAlpha = (0.6 * (n + 1)) / packets.length;
    if (mode === last.mode) dots(symbols, 1.5, 1.5);
  });
  Object.assign(pen, { globalAlpha: 1, fillStyle: colour("ink") });
  const arm = last.points.length > 2 * 16 ? 2 : 7;
  dots(last.points, arm, 1);
  dots(last.points, 1, arm);
}

export function drawResponse(gainsDb, symbolRate) {
  const [prefix, size] = prefixFor(symbolRate / 2);
  const edge = symbolRate / 2 / size;
  const plot = new Plot(byId("response"), { x: [-edge, edge], y: [-30, 3], left: 28 }).xAxis(`${prefix}Hz`).yAxis();
  const points = gainsDb?.map((db, n, all) => [edge * ((2 * n) / (all.length - 1) - 1), db]);
  if (points) plot.clip().line(points, "signal", { wash: 0.16 });
}

/** `readings` are the figures of the last minute's packets, the oldest first. */
export function drawTrends(readings, nowS) {
  const last = readings.at(-1);
  const shown = (value, format) => (value == null ? "–" : format(value));
  write("mode", last?.mode ?? "");
  write("esn0-now", shown(last?.esn0_db, (db) => `${number(db, 1)} dB`));
  write("margin-now", shown(last?.margin_db, (db) => `${number(db, 1, "exceptZero")} dB`), last?.margin_db < 0);
  write("cfo-now", shown(last?.cfo_hz, (hz) => quantity(hz, "Hz", "exceptZero")));
  for (const id of ["constellation", "response", "esn0-now", "margin-now", "cfo-now"]) {
    byId(id).classList.toggle("stale", !last || nowS - last.time_s > STALE_S);
  }

  const series = (key, size = 1) =>
    readings.filter((each) => each[key] !== null).map((each) => [each.time_s - nowS, each[key] / size]);
  const [prefix, size] = prefixFor(Math.max(1e3, ...readings.map((each) => Math.abs(each.cfo_hz))));
  drawTrend("esn0", series("esn0_db"), [0, 10], "dB");
  const margin = drawTrend("margin", series("margin_db"), [-2, 5], "dB");
  margin.line([[-TREND_S, 0], [0, 0]], "limit", { dash: [5, 4] });
  margin.label("sensitivity", margin.left + 4, margin.y(0) - 7, "left", "limit");
  drawTrend("cfo", series("cfo_hz", size), [-1, 1], `${prefix}Hz`, true);
}

/** Its range takes in `leastRange` too, which keeps a steady figure from looking wild. */
function drawTrend(id, points, leastRange, unit, hasTimes = false) {
  const values = [...leastRange, ...points.map(([, value]) => value)];
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const y = [least - 0.15 * (most - least), most + 0.15 * (most - least)];
  const plot = new Plot(byId(id), { x: [-TREND_S, 0], y, left: 52, top: 4, bottom: hasTimes ? 18 : 4 });
  plot.xAxis(hasTimes ? "s" : null).yAxis(unit, { spacing: 15 }).clip();
  const runs = [];
  points.forEach((point, n) => {
    if (n === 0 || point[0] - points[n - 1][0] > JOINED_S) runs.push([[point[0] - 0.3, point[1]]]); // so one packet shows
    runs.at(-1).push(point);
  });
  for (const run of runs) plot.line(run, "signal");
  return plot;
}
