// The three kinds of chart: a map over (p, r), curves along one axis, and a capacity region.

const DASHES = { solid: "solid", dashed: "dash", dotted: "dot", dashdot: "dashdot" };
const MARKERS = {
  o: "circle-open", x: "x-thin-open", "+": "cross-thin-open", D: "diamond-open",
  "^": "triangle-up-open", v: "triangle-down-open", s: "square-open", "*": "star-open",
  P: "cross-open",
  p: "pentagon-open", h: "hexagon-open", "<": "triangle-left-open", ">": "triangle-right-open",
};
const MIN_FILL = 0.25; // of the (p, r) grid; fewer points are drawn one by one
const MAX_DOTS = 6000; // more are gathered into bins
const BINS = 80;
const UNSETTLED = "had not settled";

// Plotly reads a subset of HTML in its texts, so labels are escaped.
const asText = (label) =>
  String(label).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const sortedDistinct = (values) => Array.from(Float64Array.from(new Set(values)).sort());
const axisLayout = (text, more) => ({
  title: { text, standoff: 8 }, automargin: true, zeroline: false, gridcolor: "#eceff3", ...more,
});

const crosses = (x, y) => ({
  name: UNSETTLED, type: "scatter", mode: "markers", x, y, hoverinfo: "skip",
  marker: { symbol: "x", size: 11, color: "white", line: { color: "black", width: 1 } },
});

function addFigure(parent, id) {
  const figure = document.getElementById(parent).appendChild(document.createElement("figure"));
  const [heading, caption, plot] = ["h3", "p", "div"].map((tag) =>
    figure.appendChild(document.createElement(tag)));
  figure.id = id;
  plot.className = "plot";
  return { heading, caption, plot };
}

function draw(figure, heading, caption, traces, layout) {
  figure.heading.textContent = heading;
  figure.caption.textContent = caption;
  const shared = {
    margin: { l: 55, r: 10, t: 26, b: 45 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1c2430" },
    hoverlabel: { namelength: -1 },
  };
  const buttons = [["toImage", "resetScale2d"]];
  return Plotly.react(figure.plot, traces, { ...shared, ...layout }, {
    responsive: true, displaylogo: false, modeBarButtons: buttons,
    toImageButtonOptions: { format: "svg" },
  });
}

// Put points on a grid. Where several share a cell, the highest stays.
function gridded(points, x, y, column, row) {
  const grid = y.map(() => new Array(x.length).fill(null));
  for (const point of points) {
    const [cells, at] = [grid[row(point.r)], column(point.p)];
    if (!cells[at] || cells[at].value < point.value) cells[at] = point;
  }
  return grid;
}

function exactPlaces(values) {
  const places = new Map(values.map((value, place) => [value, place]));
  return [values, (value) => places.get(value)];
}

function binnedPlaces(values) {
  const [first, width] = [values[0], (values.at(-1) - values[0]) / BINS];
  const centres = Array.from({ length: BINS }, (_, bin) => first + (bin + 0.5) * width);
  return [centres, (value) => Math.min(BINS - 1, Math.floor((value - first) / width))];
}

function drawMap(figure, heading, measure, unit, settings, chosen, sharpened) {
  const points = [];
  let [least, most, anyWide] = [unit ? 0 : Infinity, 0, false];
  for (const setting of settings) {
    const point = reading(measure, setting);
    if (!Number.isFinite(point.value)) continue;
    [point.p, point.r] = [valueAt(X, setting), valueAt(Y, setting)];
    point.sharpener = sharpened && sharpener(setting);
    points.push(point);
    [least, most] = [Math.min(least, point.value), Math.max(most, point.value)];
    anyWide ||= point.upper > point.lower || point.simulated;
  }
  const unsettled = points.filter((point) => !point.settled);
  const [ps, rs] = ["p", "r"].map((axis) => sortedDistinct(points.map((point) => point[axis])));
  const scattered = points.length <= MIN_FILL * ps.length * rs.length;
  const binned = scattered && points.length > MAX_DOTS;
  const digits = unit ? 4 : 6;
  const interval = (point) => !point ? "" : [
    point.upper > point.lower && `${point.lower.toFixed(digits)} to ${point.upper.toFixed(digits)}`,
    point.sharpener && `the optimum is at least ${asText(point.sharpener.name)}`,
    point.simulated && "rests on a simulation",
    !point.settled && UNSETTLED,
  ].filter(Boolean).map((line) => `<br>${line}`).join("");
  const hover = (value) =>
    `${X}=%{x}, ${Y}=%{y}<br><b>%{${value}:.${digits}f}${unit}</b>${anyWide ? "%{text}" : ""}<extra></extra>`;
  const colours = {
    colorscale: unit ? "Viridis" : "Cividis",
    colorbar: { thickness: 12, outlinewidth: 0, ticksuffix: unit, exponentformat: "e" },
  };
  const top = most > least ? most : least + 1;
  let trace;
  if (scattered && !binned) {
    trace = {
      type: "scatter", mode: "markers", hovertemplate: hover("marker.color"),
      x: points.map((point) => point.p), y: points.map((point) => point.r), text: points.map(interval),
      marker: {
        ...colours, color: points.map((point) => point.value), cmin: least, cmax: top,
        size: points.length > 500 ? 6 : 11,
      },
    };
  } else {
    const [[x, column], [y, row]] = [ps, rs].map(binned ? binnedPlaces : exactPlaces);
    const grid = gridded(points, x, y, column, row);
    trace = {
      type: "heatmap", x, y, ...colours, zmin: least, zmax: top, hoverongaps: false,
      z: grid.map((cells) => cells.map((point) => point && point.value)),
      text: anyWide ? grid.map((cells) => cells.map(interval)) : undefined,
      hovertemplate: hover("z"),
    };
  }
  const ring = (color, width) => ({
    type: "scatter", mode: "markers", x: [valueAt(X, chosen)], y: [valueAt(Y, chosen)],
    marker: { symbol: "circle-open", size: 14, color, line: { width } },
    hoverinfo: "skip", cliponaxis: false,
  });
  const mapAxis = (axis, values) => axisLayout(axes[axis].title, {
    showgrid: scattered, ticks: "outside", hoverformat: ".6~g",
    ...(values.length <= 5 && { tickvals: values }),
    ...(!scattered && { range: extent(values) }),
  });
  const remark = !points.length ? ": no results here"
    : binned ? "; each square shows the highest of its points"
    : unit && most === 0 && least === 0 ? "; no loss anywhere" : "";
  const caption = describe(chosen, OTHER_AXES) + remark
    + (points.some((point) => point.simulated) ? "; rests on simulations" : "")
    + (unsettled.length ? `; crosses: ${UNSETTLED}` : "");
  const traces = points.length ? [trace, ring("white", 4), ring("black", 1.5)] : [];
  if (unsettled.length) traces.push(crosses(unsettled.map(({ p }) => p), unsettled.map(({ r }) => r)));
  return draw(figure, heading, caption, traces, {
    xaxis: mapAxis(X, ps), yaxis: mapAxis(Y, rs), showlegend: false,
  });
}

// From the outer edge of the first cell to that of the last.
function extent(centres) {
  if (centres.length === 1) return [centres[0] - 0.01, centres[0] + 0.01];
  return [1.5 * centres[0] - 0.5 * centres[1], 1.5 * centres.at(-1) - 0.5 * centres.at(-2)];
}

// Where values go on an x axis. The long run gets a place just past the longest horizon.
function curveAxis(axis, values) {
  if (axes[axis].labels) {
    const x = values.map((_, place) => place);
    return [x, { tickvals: x, ticktext: values.map(asText) }];
  }
  const finite = values.filter(Number.isFinite);
  const [first, last] = [finite[0] ?? 1, finite.at(-1) ?? 1];
  const log = first >= 1 && last > 50 * first && finite[finite.length >> 1] < last / 4;
  const beyond = log ? last * (last / first) ** 0.2 : last + Math.max(1, (last - first) / 5);
  const layout = { type: log ? "log" : "linear" };
  if (finite.length < values.length || values.length <= 12) {
    const ticks = values.filter((value, i) => value === Infinity || i % Math.ceil(finite.length / 12) === 0);
    layout.tickvals = ticks.map((value) => Math.min(value, beyond));
    layout.ticktext = ticks.map((value) => (value === Infinity ? "∞" : String(value)));
  }
  return [values.map((value) => Math.min(value, beyond)), layout];
}

function drawCurves(figure, axis, chosen) {
  const settings = slice(chosen, [axis]).sort((a, b) => axes[axis].index[a] - axes[axis].index[b]);
  const values = settings.map((setting) => valueAt(axis, setting));
  const [x, layout] = curveAxis(axis, values);
  const unsettled = crosses([], []);
  const traces = policies.map((policy) => {
    const { value, below, above, settled } = policy.throughput;
    const known = [...settings.keys()].filter((k) => !Number.isNaN(value[settings[k]]));
    for (const k of known.filter((k) => !settled[settings[k]])) {
      unsettled.x.push(x[k]);
      unsettled.y.push(value[settings[k]]);
    }
    // A gap before the long run keeps the line from joining it to the longest horizon.
    const places = known.flatMap((k) => (values[k] === Infinity ? [null, k] : [k]));
    const each = (pick) => places.map((k) => (k === null ? null : pick(settings[k], k)));
    const detail = (i, k) => {
      const { lower, upper } = reading(policy.throughput, i);
      const range = upper > lower ? `, ${lower.toFixed(6)} to ${upper.toFixed(6)}` : "";
      return `${axis}=${asText(written(values[k]))}<br>${results.methods[policy.method[i]]}${range}`
        + (settled[i] ? "" : `<br>${UNSETTLED}`);
    };
    return {
      name: asText(policy.name), type: "scatter", mode: "lines+markers",
      x: each((_, k) => x[k]), y: each((i) => value[i]), text: each(detail),
      line: { color: policy.colour, dash: DASHES[policy.dash], width: 1.6 },
      marker: { symbol: MARKERS[policy.marker], size: 8, line: { width: 1.4 }, maxdisplayed: 40 },
      error_y: {
        visible: known.some((k) => above[settings[k]] + below[settings[k]] > 0),
        array: each((i) => above[i]), arrayminus: each((i) => below[i]),
        color: policy.colour, thickness: 1, width: 3,
      },
      hovertemplate: "<b>%{y:.6f}</b> at %{text}",
    };
  });
  if (unsettled.x.length) traces.push(unsettled);
  const caption = describe(chosen, AXES.filter((other) => other !== axis));
  return draw(figure, `Throughput against ${axis}`, caption, traces, {
    xaxis: axisLayout(axes[axis].title, layout), yaxis: axisLayout(results.throughputTitle),
    showlegend: true, legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 11 } },
  });
}

function drawRegion(figure, { delay, caption, layers }) {
  const traces = layers.map(({ label, corners, colour, dash, filled }) => {
    const loop = [...corners, corners[0]];
    return {
      name: label, type: "scatter", mode: "lines", hoveron: "points",
      x: loop.map((corner) => corner[0]), y: loop.map((corner) => corner[1]),
      line: { color: colour, dash: DASHES[dash], width: 1.5 },
      fill: filled ? "toself" : "none", fillcolor: `${colour}22`,
      hovertemplate: "%{x:.4f}, %{y:.4f}",
    };
  });
  const reach = 1.05 * Math.max(...layers.flatMap((layer) => layer.corners.flat()), 1e-6);
  const square = { range: [0, reach], constrain: "domain" };
  return draw(figure, `Delay ${delay}`, caption, traces, {
    xaxis: axisLayout("rate of user 0", square),
    yaxis: axisLayout("rate of user 1", { ...square, scaleanchor: "x" }),
    legend: { x: 0.04, y: 0.06, bgcolor: "#ffffffd0", font: { size: 11 } },
  });
}
