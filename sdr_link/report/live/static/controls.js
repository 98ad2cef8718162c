// The sliders that the command offers, and buttons that set several at once.

import { isWished, wish } from "./connection.js";
import { byId, element, number } from "./text.js";

let offered = ""; // what the sliders were made from
let sliders = new Map();
let presets = [];

export function offerControls(setup) {
  const offer = JSON.stringify([setup.sliders, setup.presets]);
  if (offer === offered) return; // a slider that is being dragged must stay
  offered = offer;
  sliders = new Map(setup.sliders.map((slider) => [slider.name, makeSlider(slider)]));
  presets = Object.entries(setup.presets).map(([label, values]) => ({
    values,
    button: element("button", { type: "button", onclick: () => move(values) }, label),
  }));
  byId("sliders").replaceChildren(...[...sliders.values()].map(({ row }) => row));
  byId("presets").replaceChildren(...presets.map(({ button }) => button));
  byId("controls").hidden = !sliders.size;
}

/** Where the command has them. One that has moved since stays where the user put it. */
export function showValues(values) {
  show(Object.entries(values).filter(([name]) => !isWished(name)));
}

export function enableControls(isEnabled) {
  for (const control of byId("controls").querySelectorAll("input, button")) control.disabled = !isEnabled;
}

function move(values) {
  wish(values);
  show(Object.entries(values));
}

function show(entries) {
  for (const [name, value] of entries) sliders.get(name)?.show(value);
  for (const { values, button } of presets) {
    button.ariaPressed = Object.entries(values).every(([name, value]) => sliders.get(name).input.valueAsNumber === value);
  }
}

function makeSlider({ name, label, least, most, step, unit, hint, words }) {
  const input = element("input", { type: "range", id: `slider-${name}`, name, min: least, max: most, step });
  const output = element("output", { ariaHidden: true });
  const row = element("div", { className: "slider" }, element("label", { htmlFor: input.id }, label), output, input, element("small", {}, hint));
  input.oninput = () => move({ [name]: input.valueAsNumber });
  const show = (value) => {
    const isWord = typeof value === "string"; // such as a gain of "auto"
    if (!isWord) input.value = value;
    output.value = input.ariaValueText = isWord ? value : words[value] ?? `${number(value, step < 1 || value % 1 ? 1 : 0)} ${unit}`;
  };
  return { row, input, show };
}
