// The present verdict, in the report's words.

import { byId, element, number } from "./text.js";

const OLD_S = 5; // beyond this, a verdict says how old it is

const heading = ({ kind }) => kind[0].toUpperCase() + kind.slice(1);

/** `earlier` is the last verdict on a burst. It stays in sight when the sender falls silent. */
export function showVerdict(verdict, earlier, nowS) {
  const [tone, title, finding, advice] = wordsFor(verdict, earlier);
  const ago = ({ time_s }) => `${number(nowS - time_s)} s ago`;
  const asides = [];
  if (verdict?.faults.length > 1) asides.push(`Also: ${verdict.faults.slice(1).map(({ kind }) => kind).join(", ")}.`);
  if (earlier && earlier !== verdict) {
    const [, title, finding] = wordsFor(earlier);
    asides.push(`The last burst, ${ago(earlier)}: ${title.toLowerCase()}: ${finding}`);
  } else if (verdict && nowS - verdict.time_s > OLD_S) {
    asides.push(`As of ${ago(verdict)}.`);
  }

  const words = element(
    "div",
    {},
    element("p", {}, element("strong", {}, `${title}:`), ` ${finding}`),
    element("p", {}, advice),
    element("p", { className: "aside" }, asides.join(" ")),
  );
  const box = byId("verdict");
  box.className = `verdict ${tone}`;
  if (box.textContent !== words.textContent) box.replaceChildren(words);
}

function wordsFor(verdict, earlier) {
  if (!verdict) return ["waiting", "Listening", "there is no verdict yet.", ""];
  const [fault] = verdict.faults;
  if (!fault) return ["good", "Healthy", "no fault was found.", "Packets are arriving intact."];
  const hasPaused = fault.kind === "no signal" && earlier;
  const tone = hasPaused ? "waiting" : verdict.outcome === "intact" ? "" : "bad";
  return [tone, heading(fault), fault.finding, fault.advice];
}
