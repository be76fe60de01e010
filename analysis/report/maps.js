// A measure over (p, r): squares for the points of a grid, and dots for the others.

const MIN_FILL = 0.25; // of the (p, r) grid; fewer points are drawn one by one
const MAX_DOTS = 6000; // more are gathered into bins
const BINS = 80;

// Put points on a grid. Where several share a cell, the highest stays.
function gridded(points, x, y, column, row) {
  const grid = y.map(() => new Array(x.length).fill(null));
  for (const point of points) {
    const [cells, at] = [grid[row(point.r)], column(point.p)];
    if (!cells[at] || cells[at].colour < point.colour) cells[at] = point;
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

// From the outer edge of the first cell to that of the last, or to any dot beyond.
function extent(centres, dots = []) {
  const ends = centres.length === 1 ? [centres[0] - 0.01, centres[0] + 0.01]
    : [1.5 * centres[0] - 0.5 * centres[1], 1.5 * centres.at(-1) - 0.5 * centres.at(-2)];
  return [dots.reduce((a, b) => Math.min(a, b), ends[0]), dots.reduce((a, b) => Math.max(a, b), ends[1])];
}

// Keep the points on lines that are at least half as large as some line on either side of them.
function onLargeLines(points, size) {
  const large = [["p", "r"], ["r", "p"]].map(([axis, along]) => {
    const lines = new Map(sortedDistinct(points.map((point) => point[axis])).map((at) => [at, []]));
    for (const point of points) lines.get(point[axis]).push(point[along]);
    const sizes = [...lines.values()].map(size);
    const running = (all) => { let most = 0; return all.map((x) => (most = Math.max(most, x))); };
    const [before, after] = [running(sizes), running([...sizes].reverse()).reverse()];
    return new Set([...lines.keys()].filter((_, i) => 2 * sizes[i] >= Math.min(before[i], after[i])));
  });
  return points.filter(({ p, r }) => large[0].has(p) && large[1].has(r));
}

// The points that form a grid, as in plots/grids.py. Those that `refine` adds lie on short lines.
function onGrid(points) {
  const span = (line) => line.reduce((a, b) => Math.max(a, b)) - line.reduce((a, b) => Math.min(a, b));
  const kept = onLargeLines(onLargeLines(points, span), (line) => line.length);
  const [columns, rows] = ["p", "r"].map((axis) => new Set(kept.map((point) => point[axis])).size);
  return kept.length > MIN_FILL * columns * rows ? kept : [];
}

// A point's number, and then what it rests on.
function pointLines(point, { unit, sources }) {
  const known = Number.isFinite(point.value);
  const methods = sources.map(({ name, method }) =>
    (sources.length > 1 ? `${name}: ` : "") + (results.methods[method[point.setting]] || "no result"));
  return [
    known ? numberText(point, unit) : !isMarked(point) && "no result",
    point.unstable && UNSTABLE,
    known && methods.join(", "),
    point.sharpener && `the optimum is at least ${point.sharpener.name}`,
    known && unit === "%" && point.simulated && "rests on a simulation",
    !point.settled && UNSETTLED,
  ].filter(Boolean);
}

function pointText(point, shown) {
  const [number, ...basis] = pointLines(point, shown).map(asText);
  return [`${X}=${point.p}, ${Y}=${point.r}`, `<b>${number}</b>`, ...basis].join("<br>");
}

function mapTraces(points, shown) {
  if (!points.length) return [[]];
  const text = (point) => pointText(point, shown);
  const shared = { hovertemplate: "%{text}<extra></extra>" };
  const squares = (some, places) => {
    const [[x, column], [y, row]] = ["p", "r"].map((axis) =>
      places(sortedDistinct(some.map((point) => point[axis]))));
    const grid = gridded(some, x, y, column, row);
    return {
      ...shared, type: "heatmap", x, y, coloraxis: "coloraxis", hoverongaps: false,
      z: grid.map((cells) => cells.map((point) => point && point.colour)),
      text: grid.map((cells) => cells.map((point) => (point ? text(point) : ""))),
    };
  };
  const grid = new Set(onGrid(points));
  const dots = points.filter((point) => !grid.has(point)).sort((a, b) => a.colour - b.colour);
  if (dots.length > MAX_DOTS) {
    return [[squares(points, binnedPlaces)], "each square shows the highest of its points"];
  }
  const traces = grid.size ? [squares([...grid], exactPlaces)] : [];
  if (dots.length) {
    traces.push({
      ...shared, type: "scatter", mode: "markers", cliponaxis: false, text: dots.map(text),
      x: dots.map(({ p }) => p), y: dots.map(({ r }) => r),
      marker: {
        coloraxis: "coloraxis", color: dots.map(({ colour }) => colour),
        size: dots.length > 500 ? 6 : 10, line: { color: "#555", width: grid.size ? 1 : 0 },
      },
    });
  }
  return [traces, grid.size && dots.length && "dots: points off the grid"];
}

// Noise is no hot spot: a simulated loss whose interval includes 0 has the colour of 0.
const mayBeZero = ({ lower, upper, simulated }) => simulated && lower <= 0 && upper >= 0;

// `shown` has the `heading`, what gives each setting's `cell`, its `title` and `unit`, and the
// policies that are its `sources`. It is `sharpened` if it uses the sharpened optimum.
function drawMap(figure, shown, settings, view) {
  const { heading, cell, title, unit, sharpened } = shown;
  const [loss, chosen] = [unit === "%", view.setting];
  const pointAt = (setting) => {
    const point = cell(setting);
    return Object.assign(point, {
      setting, p: valueAt(X, setting), r: valueAt(Y, setting), sharpener: sharpened && sharpener(setting),
      colour: !loss ? drawnValue(point) : mayBeZero(point) ? 0 : point.value,
    });
  };
  const here = pointLines(pointAt(chosen), shown).join("; ");
  figure.below.role = "status";
  figure.below.textContent = onMap(chosen) ? `At ${describe(chosen, MAP_AXES)}: ${here}` : here;

  const kept = settings.filter(onMap).map(pointAt).filter(KINDS[view.kind].keeps);
  const points = kept.filter(({ value }) => Number.isFinite(value));
  const marked = {
    [UNSTABLE]: kept.filter(({ unstable }) => unstable),
    [UNSETTLED]: kept.filter(({ settled }) => !settled),
  };
  const signs = Object.keys(marked).filter((name) => marked[name].length);
  const [least, most] = [Math.min, Math.max].map((pick, side) =>
    points.reduce((end, { colour }) => pick(end, colour), side ? -Infinity : Infinity));
  const setting = describeFully(chosen, OTHER_AXES);
  const unbounded = results.noBound[chosen] && shown.sources.some((x) => x.unbounding !== x.name) && results.genieNote;
  if (!(most > least) && !(signs.length && settings.length > 1)) {
    const remark = points.length > 1 && (loss && most === 0 ? "no loss shows at any point" : "the same at every point");
    return draw(figure, heading, [setting, remark, unbounded].filter(Boolean).join("; "), []);
  }
  const [traces, layoutRemark] = mapTraces(points, shown);
  const caption = [
    setting,
    layoutRemark,
    points.some((point) => point.simulated) && "rests on simulations",
    !loss && points.some(isWide) && "a wide interval has the colour of its lower end",
    loss && points.some(({ lower, upper }) => upper - lower > results.vague * (most - least))
      && "colours show estimates, and some intervals are wide",
    loss && points.some((point) => point.colour !== point.value) && "0 where a simulated interval includes 0",
    ...signs.map((name) => `${MARKS[name].sign} ${name}`),
    unbounded,
  ].filter(Boolean).join("; ");
  const [first, dots] = traces;
  const mapAxis = (axis, key) => {
    const beyond = [...dots?.[key] ?? [], ...signs.flatMap((name) => marked[name].map((point) => point[axis]))];
    return axisLayout(axes[axis].title, {
      showgrid: first?.type !== "heatmap", ticks: "outside",
      ...(first?.type === "heatmap" && first[key].length <= 5 && !signs.length && { tickvals: first[key] }),
      ...(first?.type === "heatmap" && { range: extent(first[key], beyond) }),
    });
  };
  const ring = (color, width) => ({
    meta: "ring", type: "scatter", mode: "markers", x: [valueAt(X, chosen)], y: [valueAt(Y, chosen)],
    marker: { symbol: "circle-open", size: 16, color, line: { width } },
    hoverinfo: "skip", cliponaxis: false,
  });
  traces.push(ring("white", 4), ring("black", 1.5));
  for (const name of signs) {
    const [x, y] = MAP_AXES.map((axis) => marked[name].map((point) => point[axis]));
    const text = marked[name].map((point) => pointText(point, shown));
    traces.push({ ...marks(name, x, y), text, hoverinfo: undefined, hovertemplate: "%{text}<extra></extra>" });
  }
  return draw(figure, heading, caption, traces, {
    xaxis: mapAxis(X, "x"), yaxis: mapAxis(Y, "y"), hoverdistance: 8,
    coloraxis: {
      colorscale: loss ? "Viridis" : "Cividis", cmin: loss ? Math.min(least, 0) : least, cmax: most,
      colorbar: {
        thickness: 12, outlinewidth: 0, exponentformat: "e", title: { text: asText(title), side: "right" },
      },
    },
  });
}
