// What all charts share: their frame, how numbers are written, and saving.

const DASHES = { solid: "solid", dashed: "dash", dotted: "dot", dashdot: "dashdot" };
const MARKERS = {
  o: "circle-open", x: "x-thin-open", "+": "cross-thin-open", D: "diamond-open",
  "^": "triangle-up-open", v: "triangle-down-open", s: "square-open", "*": "star-open",
  P: "cross-open",
  p: "pentagon-open", h: "hexagon-open", "<": "triangle-left-open", ">": "triangle-right-open",
};
const [UNSETTLED, UNSTABLE] = [KINDS.unsettled.words, KINDS.unstable.words];
const SAVED = { width: 900, height: 560, letters: 115 }; // pixels, and the letters on a caption's line
// Where a finger can touch a chart, dragging scrolls the page.
const TOUCH = matchMedia("(any-pointer: coarse)").matches || navigator.maxTouchPoints > 0;

// Plotly reads a subset of HTML in its texts, so labels are escaped.
const asText = (label) =>
  String(label).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const sortedDistinct = (values) => Array.from(Float64Array.from(new Set(values)).sort());
const axisLayout = (text, more) => ({
  title: { text, standoff: 8 }, automargin: true, zeroline: false, gridcolor: "#eceff3", ...more,
});

// The marks of cells that have no plain value to draw.
const NONE_SEEN = "none seen: at most this";
const MARKS = {
  [NONE_SEEN]: { sign: "▽", marker: (colour) => ({ symbol: "triangle-down-open", size: 10, color: colour }) },
  [UNSETTLED]: { sign: "✕", marker: (colour) => ({ symbol: "x", size: 10, color: "white", line: { color: colour, width: 1 } }) },
  [UNSTABLE]: { sign: "▲", marker: (colour) => ({ symbol: "triangle-up", size: 10, color: colour, line: { color: "white", width: 0.5 } }) },
};
const marks = (name, x, y, colour = "black") => ({
  name, type: "scatter", mode: "markers", x, y, hoverinfo: "skip", cliponaxis: false, marker: MARKS[name].marker(colour),
});

// Ticks for a logarithmic axis, each written in full.
function logTicks(least, most) {
  const steps = most > 1000 * least ? [1] : [1, 2, 5];
  const tickvals = [];
  for (let power = Math.floor(Math.log10(least)) - 1; power <= Math.log10(most) + 1; power++) {
    tickvals.push(...steps.map((step) => Number(`${step}e${power}`)));
  }
  return { type: "log", tickvals, ticktext: tickvals.map((tick) => (tick < 1e-3 ? tick.toExponential() : String(tick))) };
}

// A number with no more digits than its interval supports. The ends are rounded outwards.
function numberText({ value, lower, upper, simulated }, unit = "") {
  const size = Math.max(Math.abs(value), Math.abs(upper));
  const most = unit === "%" ? 4 : size > 1e-10 && size < 1e-3 ? 2 - Math.floor(Math.log10(size)) : 6;
  if (!(upper > lower)) return (!unit && Number.isInteger(value) ? value : value.toFixed(most)) + unit;
  if (upper === Infinity) return `at least ${lower.toPrecision(4)}${unit}`;
  const counted = [value, lower, upper].every(Number.isInteger);
  const digits = counted ? 0 : Math.max(0, Math.min(most, 2 - Math.floor(Math.log10(upper - lower) + 1e-6)));
  const scale = 10 ** digits;
  const ends = [Math.floor(lower * scale + 1e-3), Math.ceil(upper * scale - 1e-3)];
  const interval = ends.map((end) => (end / scale + 0).toFixed(digits) + unit).join(" to ");
  const estimated = simulated && upper - lower <= results.vague * Math.abs(value);
  return estimated ? `${value.toFixed(digits)}${unit} (${interval})` : interval;
}

function addElement(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function addFigure(parent, id) {
  const frame = addElement(document.getElementById(parent), "figure", { id });
  const [heading, caption] = ["h3", "p"].map((tag) => addElement(frame, tag));
  const plot = addElement(frame, "div", { className: "plot" });
  const keys = addElement(frame, "div", { className: "legend-keys", role: "group", ariaLabel: "Legend" });
  return { frame, heading, caption, plot, keys, below: addElement(frame, "div", { className: "readout" }) };
}

// Draw a chart, or only its heading and caption if it has no traces. A zoom lasts as long as they do.
async function draw(figure, heading, caption, traces, layout) {
  if (figure.heading.textContent !== heading || figure.caption.textContent !== caption) figure.zoom = {};
  figure.heading.textContent = heading;
  figure.caption.textContent = caption;
  figure.frame.hidden = false;
  figure.frame.classList.toggle("words", !traces.length);
  figure.plot.hidden = figure.keys.hidden = !traces.length;
  if (!traces.length) return Plotly.purge(figure.plot);
  Object.assign(figure.plot, { role: "group", ariaLabel: `${heading}; ${caption}` });
  const shared = {
    margin: { l: 55, r: 10, t: 30, b: 45 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1c2430" },
    hoverlabel: { namelength: -1, font: { size: 11 } },
    dragmode: TOUCH ? false : "zoom",
    showlegend: false,
  };
  const download = {
    name: "save", title: "Download as SVG", icon: Plotly.Icons.camera, click: () => save(figure),
  };
  figure.unzoom = () => {
    figure.zoom = {};
    return draw(figure, heading, caption, traces, layout);
  };
  const reset = { name: "reset", title: "Reset axes", icon: Plotly.Icons.home, click: () => figure.unzoom() };
  const zoomed = structuredClone({ ...shared, ...layout });
  for (const [axis, range] of Object.entries(figure.zoom)) Object.assign(zoomed[axis], { range, autorange: false });
  const fresh = !figure.plot.data;
  await Plotly.react(figure.plot, traces, zoomed, {
    responsive: true, displaylogo: false, displayModeBar: true, showTips: false, doubleClick: false,
    modeBarButtons: [TOUCH ? [download] : [download, reset]],
  });
  if (!fresh) return;
  for (const [event, act] of Object.entries(figure.events ?? {})) figure.plot.on(event, act);
  figure.plot.on("plotly_relayout", (changed) => {
    for (const axis of ["xaxis", "yaxis"]) {
      if (`${axis}.range[0]` in changed) figure.zoom[axis] = [...figure.plot.layout[axis].range];
    }
  });
}

function leaveOut(figure, heading) {
  draw(figure, heading, "", []);
  figure.below.replaceChildren();
  figure.frame.hidden = true;
}

function wrapped(text, letters) {
  const lines = [];
  for (const word of text.split(" ")) {
    if (lines.length && lines.at(-1).length + word.length < letters) lines.push(`${lines.pop()} ${word}`);
    else lines.push(word);
  }
  return lines;
}

// A saved chart stands alone: it has its heading and setting, and none of the page's own marks.
function save({ heading, caption, plot, keys }) {
  const lines = wrapped(caption.textContent, SAVED.letters);
  const layout = {
    ...structuredClone(plot.layout),
    margin: { l: 65, r: 20, t: 72 + 18 * lines.length, b: 55 },
    showlegend: keys.childElementCount > 0,
    legend: { x: 1.02, y: 1, xanchor: "left", font: { size: 11 } },
    title: {
      text: asText(heading.textContent), x: 0.02, y: 0.95, font: { size: 16 },
      subtitle: { text: lines.map(asText).join("<br>"), font: { size: 12 } },
    },
  };
  const data = plot.data.filter((trace) => trace.meta !== "ring" && trace.visible !== "legendonly");
  const name = `${heading.textContent} ${caption.textContent.split(";")[0]}`;
  const filename = name.replace("%", "pct_").replace(/[^\p{L}\p{N}_=.]+/gu, "-").slice(0, 150);
  const { width, height } = SAVED;
  return Plotly.downloadImage({ data, layout }, { format: "svg", filename, width, height });
}

// The first row has the headings.
function tableOf(rows) {
  const table = document.createElement("table");
  for (const [place, cells] of rows.entries()) {
    const row = table.insertRow();
    for (const textContent of cells) addElement(row, place ? "td" : "th", { textContent });
  }
  return table;
}

// A chart's numbers as a table, which opens by keyboard too. `rows` is called only once it is open.
function showNumbers(figure, rows) {
  if (!figure.numbers?.isConnected) {
    figure.numbers = addElement(figure.below, "details");
    addElement(figure.numbers, "summary", { textContent: "Numbers" });
    addElement(figure.numbers, "div", { className: "scroll", tabIndex: 0 });
  }
  const fill = () => figure.numbers.lastChild.replaceChildren(tableOf(figure.numbers.open ? rows() : []));
  figure.numbers.ontoggle = fill;
  fill();
}

function drawRegion(figure, region, hidden = new Set()) {
  const { heading, caption, titles, layers } = region;
  const traces = layers.map(({ label, corners, colour, dash, filled }) => {
    const loop = [...corners, corners[0]];
    return {
      name: label, type: "scatter", mode: "lines", hoveron: "points", visible: hidden.has(label) ? "legendonly" : true,
      x: loop.map((corner) => corner[0]), y: loop.map((corner) => corner[1]),
      line: { color: colour, dash: DASHES[dash], width: 1.5 },
      fill: filled ? "toself" : "none", fillcolor: `${colour}22`,
      hovertemplate: "%{x:.4f}, %{y:.4f}",
    };
  });
  showNumbers(figure, () => [
    ["corner of", ...titles],
    ...layers.flatMap(({ label, corners }) => corners.map((corner) => [label, ...corner])),
  ]);
  showKeys(figure, layers.map(({ label, colour, dash }) => ({
    label, colour, dash, shown: !hidden.has(label), press: () => drawRegion(figure, region, toggled(hidden, [label])),
  })));
  const reach = 1.05 * Math.max(...layers.flatMap((layer) => layer.corners.flat()), 1e-6);
  const square = { range: [0, reach], constrain: "domain" };
  return draw(figure, heading, caption, traces, {
    xaxis: axisLayout(asText(titles[0]), square),
    yaxis: axisLayout(asText(titles[1]), { ...square, scaleanchor: "x" }),
  });
}
