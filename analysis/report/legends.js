// Legends and tooltips are the page's own elements: a keyboard reaches them, and no edge cuts them.

const SVG = "http://www.w3.org/2000/svg";
const STROKES = { solid: "", dashed: "6 3", dotted: "2 2", dashdot: "6 2 2 2" };

function swatch(colour, dash) {
  const made = (tag, attributes) => {
    const element = document.createElementNS(SVG, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  };
  const picture = made("svg", { width: 24, height: 10, "aria-hidden": true });
  picture.append(made("path", { d: "M0 5H24", stroke: colour, "stroke-width": 2.5, "stroke-dasharray": STROKES[dash] }));
  return picture;
}

// A set with some names added, or without them if it had them all.
function toggled(set, names) {
  const had = names.every((name) => set.has(name));
  return new Set(had ? [...set].filter((name) => !names.includes(name)) : [...set, ...names]);
}

// Each key has a `label`, and a `sign` or a `colour` and `dash`. One with `press` is a button.
function showKeys(figure, keys) {
  const focused = [...figure.keys.children].indexOf(document.activeElement);
  figure.keys.replaceChildren();
  for (const { label, sign, colour, dash, shown, press } of keys) {
    const key = press
      ? addElement(figure.keys, "button", { type: "button", ariaPressed: String(shown), onclick: press })
      : addElement(figure.keys, "span");
    key.append(sign ? `${sign} ` : swatch(colour, dash), label);
  }
  figure.keys.children[focused]?.focus({ preventScroll: true });
}

// Show some lines, each with a `text` and perhaps a swatch, on the side away from the pointer.
function showTip(figure, title, lines, pointerX) {
  figure.tip ??= addElement(figure.frame, "div", { className: "tip", role: "tooltip" });
  figure.tip.replaceChildren();
  addElement(figure.tip, "b", { textContent: title });
  for (const { text, colour, dash } of lines) addElement(figure.tip, "div").append(swatch(colour, dash), ` ${text}`);
  const { left, width } = figure.frame.getBoundingClientRect();
  const onLeft = pointerX > left + width / 2;
  Object.assign(figure.tip.style, { top: `${figure.plot.offsetTop + 30}px`, left: onLeft ? 0 : "", right: onLeft ? "" : 0 });
  figure.tip.hidden = false;
}
