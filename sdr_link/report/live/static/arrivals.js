// The picture, and the list of files and texts. All of it came from the air.

import { fromBase64 } from "./connection.js";
import { Plot } from "./plot.js";
import { byId, element, number, quantity, write } from "./text.js";

let wanted = null; // the last picture that came, which may still be decoding
let bitmap = null;

export async function showPicture(picture) {
  wanted = picture;
  const decoded = picture && (await createImageBitmap(new Blob([fromBase64(picture.png)], { type: "image/png" })));
  if (picture !== wanted) return decoded?.close();
  bitmap?.close();
  bitmap = decoded;
  byId("picture").hidden = !picture;
  write("picture-name", picture?.name ?? "");
  drawPicture();
}

/** Enlarged, it keeps its pixels' edges. Shrunk, it is low-passed first, or its dither would alias. */
export function drawPicture() {
  if (!bitmap) return;
  const { pen, width, height } = new Plot(byId("picture"), { left: 0, right: 0, top: 0, bottom: 0 });
  const scale = Math.min(width / bitmap.width, height / bitmap.height);
  const shrinking = 1 / (scale * devicePixelRatio);
  const filtered = new OffscreenCanvas(bitmap.width, bitmap.height).getContext("2d");
  if (shrinking > 1) filtered.filter = `blur(${0.55 * shrinking}px)`;
  filtered.drawImage(bitmap, 0, 0);
  pen.imageSmoothingEnabled = shrinking > 0.5;
  const size = [scale * bitmap.width, scale * bitmap.height];
  pen.drawImage(filtered.canvas, (width - size[0]) / 2, (height - size[1]) / 2, ...size);
}

export function showArriving(transfer) {
  const { name, parts, of } = transfer ?? { parts: 0, of: 1 };
  Object.assign(byId("progress"), { hidden: !transfer, max: of, value: parts });
  write("progress-note", transfer ? `${number(parts)} of ${number(of)} parts${name && ` of ${name}`}` : "");
}

/** Once the command has ended, there is nothing to download from. */
export function showReceived(items, canDownload) {
  const rows = items.map(({ number: id, name, saved_as, size_bytes, text }) => {
    if (text !== null) return element("li", {}, element("q", {}, text));
    const title = name || saved_as || "A stream";
    const link = saved_as && canDownload ? element("a", { href: `received/${id}`, download: "" }, title) : element("span", {}, title);
    const notes = [saved_as && saved_as !== title && `saved as ${saved_as}`, size_bytes !== null && quantity(size_bytes, "B")];
    return element("li", {}, link, element("small", {}, notes.filter(Boolean).join(", ")));
  });
  byId("received").replaceChildren(...rows);
}
