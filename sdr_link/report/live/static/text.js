// Words and numbers. Whatever goes into the page goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

/** Strings among the `children` become text nodes. */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Leave an unchanged text alone, so that it can be selected and is not read out again. */
export function write(id, text, isAlarming = false) {
  const target = byId(id);
  if (target.textContent !== text) target.textContent = text;
  target.classList.toggle("failed", isAlarming);
}

export function number(value, decimals = 0, signDisplay = "negative") {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return formatOf({ ...digits, signDisplay }).format(value).replace("-", "−");
}

/** The prefix that suits a value, and what it stands for. */
export function prefixFor(value) {
  const prefixes = [["G", 1e9], ["M", 1e6], ["k", 1e3]];
  return prefixes.find(([, size]) => Math.abs(value) >= size) ?? ["", 1];
}

/** Three digits and a prefix: 12.5 MHz. */
export function quantity(value, unit, signDisplay = "negative") {
  const [prefix, size] = prefixFor(value);
  return `${formatOf({ maximumSignificantDigits: 3, signDisplay }).format(value / size).replace("-", "−")} ${prefix}${unit}`;
}

const formats = new Map(); // they are slow to make

function formatOf(options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en", options));
  return formats.get(key);
}
