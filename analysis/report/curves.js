// A measure along one axis, with a curve for each policy.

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

const settingsAlong = (axis, chosen) =>
  slice(chosen, [axis]).sort((a, b) => axes[axis].index[a] - axes[axis].index[b]);

// The trace of one policy. A policy that the reader has hidden stays hidden in every chart.
const policyTrace = (policy, view) => ({
  meta: policy.name, name: asText(policy.name), type: "scatter", mode: "lines+markers",
  visible: view.hidden.has(policy.name) ? "legendonly" : true,
  line: { color: policy.colour, dash: DASHES[policy.dash], width: 1.6 },
  marker: { symbol: MARKERS[policy.marker], size: 8, line: { width: 1.4 }, maxdisplayed: 40 },
});

function errorBars(points, colour) {
  const each = (pick) => points.map((point) => point && pick(point));
  return {
    visible: points.some((point) => point?.upper > point?.lower), color: colour, thickness: 1, width: 3,
    array: each((point) => point.upper - drawnValue(point)),
    arrayminus: each((point) => drawnValue(point) - point.lower),
  };
}

function cellText(policy, result, setting) {
  const point = reading(policy[result.name], setting);
  if (!Number.isFinite(point.value)) return absence(policy, result, setting) ?? "";
  const method = results.methods[policy.method[setting]];
  return [numberText(point, result.unit), method, !point.settled && UNSETTLED].filter(Boolean).join(", ");
}

// Why a cell that was computed has no value of some result, if there is a reason to give.
function absence(policy, result, setting) {
  return result.endless && policy.unstable?.[setting] ? "unstable" : undefined;
}

// A line at the arrival rate beyond which no policy is stable, if all loads agree on one.
function markLimit(settings) {
  const limits = settings.flatMap((i) => policies.map(({ loadBound }) => valueAt("arrival", i) * loadBound?.[i]))
    .filter(Number.isFinite);
  const x = Math.max(...limits);
  if (!(limits.length && Math.min(...limits) > 0.99 * x)) return {};
  return {
    remark: `dotted line: no policy is stable beyond ${x.toPrecision(3)}`,
    shapes: [{ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { dash: "dot", width: 1.5 } }],
  };
}

// Draw `result` against an axis. `more` may add to the layout, given where the settings lie.
function drawCurves(figure, result, axis, view, more = () => ({})) {
  const settings = settingsAlong(axis, view.setting);
  const heading = `${result.heading} against ${axis}`;
  const values = settings.map((setting) => valueAt(axis, setting));
  const [x, layout] = curveAxis(axis, values);
  const unsettled = crosses([], []);
  let [anyWide, longest] = [false, 0];
  const traces = policies.flatMap((policy) => {
    const points = settings.map((setting, k) => ({ ...reading(policy[result.name], setting), k }));
    const known = points.filter(({ value }) => Number.isFinite(value));
    if (!known.length) return [];
    [anyWide, longest] = [anyWide || known.some(isWide), Math.max(longest, known.length)];
    for (const { k, value } of view.hidden.has(policy.name) ? [] : known.filter(({ settled }) => !settled)) {
      unsettled.x.push(x[k]);
      unsettled.y.push(value);
    }
    // A gap before the long run keeps the line from joining it to the longest horizon.
    const drawn = known.flatMap((point) => (values[point.k] === Infinity ? [null, point] : [point]));
    const each = (pick) => drawn.map((point) => point && pick(point));
    return {
      ...policyTrace(policy, view), x: each(({ k }) => x[k]), y: each(drawnValue),
      text: each(({ k }) => cellText(policy, result, settings[k])),
      error_y: errorBars(drawn, policy.colour), hovertemplate: "%{text}",
    };
  });
  if (!longest || settings.length < 2) return leaveOut(figure, heading);
  if (unsettled.x.length) traces.push(unsettled);
  showNumbers(figure, () => [
    [axis, "policy", result.name],
    ...settings.flatMap((setting, k) => policies
      .map((policy) => [written(values[k]), policy.name, cellText(policy, result, setting)])
      .filter((row) => row[2])),
  ]);
  const { remark, ...own } = more(settings, x);
  const caption = [
    describe(view.setting, AXES.filter((other) => other !== axis)),
    anyWide && "a curve follows the lower end of a wide interval",
    remark,
  ].filter(Boolean).join("; ");
  return draw(figure, heading, caption, traces, {
    xaxis: axisLayout(axes[axis].title, layout),
    yaxis: axisLayout(result.title, result.endless && { type: "log" }),
    showlegend: true, legend: legendBelow(), hovermode: "x unified", ...own,
  });
}
