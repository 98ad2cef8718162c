// The spectrum, and under it on the same frequencies the waterfall, with its bursts marked in three lanes.

import { Plot } from "./plot.js";
import { byId, prefixFor } from "./text.js";

export const WATERFALL_S = 12;

const ROW_S = 0.1;
const HELD_S = 1.5; // a row stands until the next, unless that takes longer than this
const LANE_PIXELS = 13;
const LANES = [
  { count: "intact", sign: "✓", colour: "intact" },
  { count: "damaged", sign: "✕", colour: "limit" },
  { count: "headers_lost", sign: "?", colour: "warning" },
];
const MARGINS = { left: 36, right: LANE_PIXELS * LANES.length + 6 };
const COLOURS = gradient(["#0d0a2b", "#3d2c7c", "#31688e", "#21918c", "#5ec962", "#fde725"]); // after viridis
const picture = new OffscreenCanvas(1, 1);

/** `frames` are the recent ones, the oldest first. */
export function drawBand(frames, sampleRate) {
  const rows = frames.filter((frame) => frame.spectrum);
  const [prefix, size] = prefixFor(sampleRate / 2);
  const x = [-sampleRate / 2 / size, sampleRate / 2 / size];
  const floorDb = rows.length ? Math.min(...rows.map((row) => row.spectrum.floor_dbfs)) : -90;
  const topDb = Math.max(floorDb + 25, ...rows.map((row) => row.spectrum.top_dbfs));
  drawSpectrum(rows.at(-1)?.spectrum, x, [10 * Math.floor(floorDb / 10 - 0.5), 10 * Math.ceil(topDb / 10 + 0.5)]);

  const plot = new Plot(byId("waterfall"), { x, y: [-WATERFALL_S, 0], ...MARGINS });
  plot.xAxis(`${prefix}Hz`, { hasGrid: false }).yAxis("s", { spacing: 40, hasGrid: false });
  plot.box(plot.left, plot.top, plot.width, plot.height, "shade");
  if (rows.length) drawWaterfall(plot, rows, frames.at(-1).time_s, [floorDb - 2, topDb]);
  drawLanes(plot, frames);
}

function drawSpectrum(spectrum, x, y) {
  const plot = new Plot(byId("spectrum"), { x, y, ...MARGINS, bottom: 7 }).xAxis(null).yAxis();
  LANES.forEach(({ sign, colour }, n) => plot.label(sign, laneX(plot, n) + 5, plot.bottom - 2, "center", colour));
  if (!spectrum) return;
  const curve = (levels) => levels.map((db, bin) => [x[0] + (bin / levels.length) * (x[1] - x[0]), db]);
  plot.clip().line(curve(spectrum.level_dbfs), "signal", { wash: 0.16 });
  if (spectrum.mask_dbfs) plot.line(curve(spectrum.mask_dbfs), "limit", { dash: [5, 4] });
}

function drawWaterfall(plot, rows, nowS, [floorDb, topDb]) {
  const bins = rows[0].spectrum.level_dbfs.length;
  const image = new ImageData(bins, Math.round(WATERFALL_S / ROW_S));
  const pixels = new Uint32Array(image.data.buffer);
  const lineAt = (timeS) => Math.round(nowS / ROW_S) - Math.round(timeS / ROW_S);
  const shade = (db) => COLOURS[Math.round(255 * Math.min(Math.max((db - floorDb) / (topDb - floorDb), 0), 1))];
  rows.forEach(({ time_s, spectrum }, n) => {
    const shades = Uint32Array.from(spectrum.level_dbfs, shade);
    const first = lineAt(Math.min(rows[n + 1]?.time_s ?? nowS, time_s + HELD_S));
    const last = Math.min(lineAt(time_s), image.height - 1);
    for (let line = first; line <= last; line++) pixels.set(shades, line * bins);
  });
  Object.assign(picture, { width: image.width, height: image.height }).getContext("2d").putImageData(image, 0, 0);
  plot.pen.drawImage(picture, plot.left, plot.top, plot.width, plot.height);
}

/** A lane has a mark wherever its count rose. Its place tells it from the others, as well as its colour. */
function drawLanes(plot, frames) {
  LANES.forEach(({ count, colour }, lane) => {
    plot.box(laneX(plot, lane), plot.top, LANE_PIXELS - 3, plot.height, "shade");
    for (let n = 1; n < frames.length; n++) {
      if (frames[n][count] <= frames[n - 1][count]) continue;
      const top = Math.floor(plot.y(frames[n].time_s - frames.at(-1).time_s));
      const height = Math.min(Math.ceil((plot.height * ROW_S) / WATERFALL_S) + 1, plot.bottom - top);
      plot.box(laneX(plot, lane), top, LANE_PIXELS - 3, height, colour);
    }
  });
}

function laneX(plot, lane) {
  return plot.right + 6 + lane * LANE_PIXELS;
}

/** 256 pixels that run evenly through those colours. */
function gradient(stops) {
  const pen = new OffscreenCanvas(256, 1).getContext("2d");
  pen.fillStyle = pen.createLinearGradient(0, 0, 256, 0);
  stops.forEach((stop, n) => pen.fillStyle.addColorStop(n / (stops.length - 1), stop));
  pen.fillRect(0, 0, 256, 1);
  return new Uint32Array(pen.getImageData(0, 0, 256, 1).data.buffer);
}
