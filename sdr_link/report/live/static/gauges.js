// The counts, and the level against clipping.

import { Plot } from "./plot.js";
import { byId, number, quantity, write } from "./text.js";

const METER_DBFS = [-80, 0];
const HOT_DBFS = -3;
const HOLD_S = 1; // the loudest level stays for this long, or a lone burst could not be read

export function showCounts(frame) {
  write("rate", number(frame.packets_per_s, frame.packets_per_s < 100 ? 1 : 0));
  write("goodput", quantity(frame.goodput_bps, "bit/s"));
  write("intact", number(frame.intact));
  write("damaged", number(frame.damaged));
  write("headers-lost", number(frame.headers_lost));
  write("dropped", frame.dropped_samples < 1e6 ? number(frame.dropped_samples) : quantity(frame.dropped_samples, ""), frame.dropped_samples > 0);
  write("overflows", number(frame.overflows), frame.overflows > 0);
}

export function drawLevel(frames) {
  const plot = new Plot(byId("meter"), { x: METER_DBFS, y: [0, 1], left: 10, right: 0, top: 2 });
  const bar = (fromDbfs, toDbfs, name, inset = 0) => {
    const [from, to] = [fromDbfs, toDbfs].map((db) => plot.x(Math.min(Math.max(db, METER_DBFS[0]), METER_DBFS[1])));
    plot.box(from, plot.top + inset, to - from, plot.height - 2 * inset, name);
  };
  bar(...METER_DBFS, "grid");
  bar(HOT_DBFS, 0, "limit");
  plot.xAxis("dBFS", { hasGrid: false });

  const recent = frames.filter((frame) => frame.spectrum && frame.time_s > frames.at(-1).time_s - HOLD_S);
  const [loudest] = recent.map((frame) => frame.spectrum).sort((a, b) => b.peak_dbfs - a.peak_dbfs);
  if (loudest?.peak_dbfs == null) return write("level-note", "");
  const { mean_dbfs, peak_dbfs, clipped_share } = loudest;
  bar(-Infinity, mean_dbfs, clipped_share ? "limit" : "signal");
  bar(mean_dbfs, peak_dbfs, clipped_share ? "limit" : "signal", plot.height / 2 - 1);
  bar(Math.min(peak_dbfs, 0) - 0.7, peak_dbfs, "ink");
  const clipping = `clipping: ${number(Math.max(100 * clipped_share, 0.1), 1)}% of samples`;
  write("level-note", clipped_share ? clipping : `mean ${number(mean_dbfs)}, peak ${number(peak_dbfs)} dBFS`, clipped_share > 0);
}
