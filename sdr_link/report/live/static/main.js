// Takes the command's news, keeps a bounded history of it, and has the page drawn.

import { drawPicture, showArriving, showPicture, showReceived } from "./arrivals.js";
import { WATERFALL_S, drawBand } from "./band.js";
import { connect, fromHundredths } from "./connection.js";
import { enableControls, offerControls, showValues } from "./controls.js";
import { drawLevel, showCounts } from "./gauges.js";
import { TREND_S, drawConstellation, drawResponse, drawTrends } from "./packets.js";
import { byId, quantity, write } from "./text.js";
import { showVerdict } from "./verdict.js";

const SHOWN_PACKETS = 5; // in the constellation

let run = newRun(null);
let isDrawingDue = false;

function newRun(id) {
  return { id, frames: [], packets: [], readings: [], received: [], nowS: 0 };
}

function take(news) {
  if (news.run && news.run !== run.id) {
    run = newRun(news.run);
    showPicture(null);
    showArriving(null);
  }
  if (news.setup) takeSetup(news.setup);
  if (news.values) showValues(news.values);
  if (news.frame) takeFrame(news.frame);
  if (news.packet) takePacket(news.packet);
  if (news.response) run.response = fromHundredths(news.response);
  if (news.verdict) run.verdict = news.verdict;
  if (news.verdict && news.verdict.outcome !== "unheard") run.lastHeard = news.verdict;
  if (news.picture) showPicture(news.picture);
  if ("arriving" in news) showArriving(news.arriving);
  run.received = news.received ?? run.received;
  run.ended = news.ended;
  if (news.run || news.received || news.ended) showReceived(run.received, !run.ended);
  showStatus(true);
  drawSoon();
}

function takeSetup(setup) {
  run.setup = setup;
  write("source", `${setup.title} · profile ${setup.profile} · ${quantity(setup.symbol_rate, "sym/s")}`);
  offerControls(setup);
}

function takeFrame(frame) {
  const { spectrum } = frame;
  if (spectrum) {
    spectrum.level_dbfs = fromHundredths(spectrum.level_dbfs);
    spectrum.mask_dbfs &&= fromHundredths(spectrum.mask_dbfs);
    const sorted = spectrum.level_dbfs.toSorted((a, b) => a - b);
    spectrum.top_dbfs = Math.max(sorted.at(-1), -130);
    spectrum.floor_dbfs = Math.max(sorted[sorted.length >> 3], spectrum.top_dbfs - 70, -160);
  }
  run.nowS = frame.time_s;
  run.frames = [...run.frames.filter(({ time_s }) => time_s > run.nowS - WATERFALL_S), frame];
  run.readings = run.readings.filter(({ time_s }) => time_s > run.nowS - TREND_S);
}

function takePacket({ symbols, points, ...reading }) {
  const packet = { mode: reading.mode, symbols: fromHundredths(symbols), points: fromHundredths(points) };
  run.packets = [...run.packets, packet].slice(-SHOWN_PACKETS);
  run.readings.push(reading);
}

function showStatus(isConnected) {
  const { ended, setup } = run;
  const isLive = isConnected && !ended;
  document.body.className = ended ? "ended" : isLive ? "live" : "";
  write("status", ended ? "Ended" : !isLive ? "Reconnecting" : setup ? "Live" : "Starting");
  const how = ended?.error ? `The command has ended with an error. ${ended.error}` : "The command has ended.";
  const why = ended ? how : "The command does not answer. It may have been killed, or a tunnel closed.";
  write("ending", isLive ? "" : `${why} This is the last that it showed. The page resumes when one runs on this port.`);
  Object.assign(byId("ending"), { hidden: isLive, className: `verdict ${ended?.error ? "bad" : "waiting"}` });
  enableControls(isLive);
}

/** A hidden tab gets no animation frames, and so draws nothing. */
function drawSoon() {
  if (isDrawingDue) return;
  isDrawingDue = true;
  requestAnimationFrame(() => {
    isDrawingDue = false;
    draw(run);
  });
}

function draw({ setup, frames, packets, readings, response, verdict, lastHeard, nowS }) {
  showVerdict(verdict, lastHeard, nowS);
  if (!setup) return;
  if (frames.length) showCounts(frames.at(-1));
  drawLevel(frames);
  drawBand(frames, setup.sample_rate);
  drawConstellation(packets);
  drawResponse(response, setup.symbol_rate);
  drawTrends(readings, nowS);
}

addEventListener("resize", drawSoon);
addEventListener("resize", drawPicture);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawSoon);
connect(take, () => showStatus(false));
