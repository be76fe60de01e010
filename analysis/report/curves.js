// Drawing a chart of curves. A strip above it marks the cells that have no value to draw.

const BOUND = { label: "proven bound", colour: "#999999", dash: "dotted" };

// Where values go on an x axis. The long run gets a place just past the longest horizon.
function curveAxis({ values, labels }) {
  if (labels) {
    const x = values.map((_, place) => place);
    return [x, { tickvals: x, ticktext: values.map(asText), range: [-0.5, x.length - 0.5] }];
  }
  const finite = values.filter(Number.isFinite);
  const [first, last] = [finite[0] ?? 1, finite.at(-1) ?? 1];
  const log = first > 0 && last > results.logSpan * first && finite[finite.length >> 1] < last / 4;
  const beyond = log ? last * (last / first) ** 0.2 : last + ((last - first) / 5 || Math.abs(last) || 1);
  const layout = log ? logTicks(first, last) : { type: "linear" };
  if (finite.length < values.length || values.length <= 12) {
    const ticks = values.filter((value, i) => value === Infinity || i % Math.ceil(finite.length / 12) === 0);
    layout.tickvals = ticks.map((value) => Math.min(value, beyond));
    layout.ticktext = ticks.map((value) => (value === Infinity ? "∞" : String(value)));
  }
  return [values.map((value) => Math.min(value, beyond)), layout];
}

// Costs that differ so much that a linear axis would hide some get a logarithmic one.
function resultAxis({ title, isCost }, cells) {
  const sizes = cells.map(({ value, upper }) => value || upper);
  const [least, most] = [Math.min, Math.max].map((pick) => sizes.reduce((a, b) => pick(a, b), sizes[0]));
  if (isCost && least > 0 && most > results.logSpan * least) return axisLayout(asText(title), logTicks(least, most));
  const rangemode = cells.every(({ lower }) => lower >= 0) ? "nonnegative" : "normal";
  return axisLayout(asText(title), { type: "linear", rangemode, exponentformat: "e", showticklabels: cells.length > 0 });
}

const hasValue = (cell) => Number.isFinite(cell?.value);

function cellText(cell) {
  return [
    hasValue(cell) && numberText(cell),
    hasValue(cell) && results.methods[cell.policy.method[cell.setting]],
    cell?.unstable && UNSTABLE,
    cell && !cell.settled && UNSETTLED,
  ].filter(Boolean).join(", ");
}

function curveTrace(series, chart, x, log) {
  // A line breaks at a marked cell, and before the long run, which is no neighbour of a horizon.
  const drawn = series.cells.flatMap((cell, k) => {
    if (!hasValue(cell) || (log && cell.value === 0)) return cell && (isMarked(cell) || hasValue(cell)) ? [null] : [];
    return chart.values[k] === Infinity ? [null, { ...cell, k }] : [{ ...cell, k }];
  });
  const each = (pick) => drawn.map((point) => point && pick(point));
  const { colour, dash, marker, level } = series;
  return {
    name: asText(series.label), type: "scatter", visible: series.hidden ? "legendonly" : true,
    mode: chart.apart ? "markers" : level ? "lines" : "lines+markers", hoverinfo: "none",
    line: { color: colour, dash: DASHES[dash], width: 1.6 },
    marker: { symbol: MARKERS[marker], color: colour, size: 8, line: { width: 1.4 }, maxdisplayed: 40 },
    x: each(({ k }) => x[k] + series.shift), y: each(drawnValue),
    error_y: {
      visible: drawn.some((point) => point?.upper > point?.lower), color: colour, thickness: 1, width: 3,
      array: each((point) => (point.upper < Infinity ? point.upper - drawnValue(point) : 0)),
      arrayminus: each((point) => drawnValue(point) - point.lower),
    },
  };
}

// Return the traces that mark cells, and how many rows the strip needs.
function markTraces(shown, x, log, apart) {
  const rows = x.map(() => 0);
  const found = new Map();
  const add = (name, axis, series, k, y) => {
    const key = `${name} ${axis}`;
    if (!found.has(key)) found.set(key, { name, axis, points: [] });
    found.get(key).points.push({ x: x[k] + series.shift, y, colour: series.colour });
  };
  for (const series of shown) {
    for (const [k, cell] of series.cells.entries()) {
      if (!cell) continue;
      const row = () => (apart ? 0 : rows[k]++);
      if (log && cell.value === 0) add(NONE_SEEN, "y", series, k, cell.upper);
      if (cell.unstable) add(UNSTABLE, "y2", series, k, row());
      else if (!cell.settled) add(UNSETTLED, hasValue(cell) ? "y" : "y2", series, k, hasValue(cell) ? cell.value : row());
    }
  }
  const traces = [...found.values()].map(({ name, axis, points }) => ({
    ...marks(name, ...["x", "y", "colour"].map((key) => points.map((point) => point[key]))),
    yaxis: axis, hoverinfo: "none", legendgroup: name,
    showlegend: axis === "y2" || !found.has(`${name} y2`),
  }));
  return [traces, traces.some(({ yaxis }) => yaxis === "y2") ? Math.max(1, ...rows) : 0];
}

// The proven bound on the result, which is the same whichever policy's cell has it.
function boundTraces(shown, x, log) {
  return [...new Set(shown.map(({ userClass }) => userClass))].flatMap((userClass) => {
    const own = shown.filter((series) => series.bounds && series.userClass === userClass);
    const y = x.map((_, k) => own.map(({ bounds }) => bounds[k]).find(hasValue)?.value ?? null);
    return !y.some((value) => value > 0) ? [] : {
      name: asText([BOUND.label, userClass?.name].filter(Boolean).join(", ")), type: "scatter", mode: "lines+markers",
      x, y: y.map((value) => (log && !value ? null : value)), hoverinfo: "skip",
      line: { color: BOUND.colour, dash: DASHES[(userClass ?? BOUND).dash] }, marker: { symbol: "line-ew-open", size: 14 },
    };
  });
}

function curveKeys(series, view) {
  const distinct = (key) => [...new Map(series.map((each) => [key(each), each])).values()];
  const ofPolicies = distinct(({ members }) => members).map(({ name, members, colour, dash, userClass }) => {
    const names = members.map((member) => member.name);
    return {
      label: name, colour, dash: userClass ? "solid" : dash, shown: !names.every((each) => view.hidden.has(each)),
      press: () => go({ hidden: toggled(view.hidden, names) }),
    };
  });
  const ofClasses = distinct(({ userClass }) => userClass).flatMap(({ userClass }) => (!userClass ? [] : {
    ...userClass, label: `class ${userClass.name}`, shown: !view.hiddenClasses.has(userClass.name),
    press: () => go({ hiddenClasses: toggled(view.hiddenClasses, [userClass.name]) }),
  }));
  return [...ofPolicies, ...ofClasses];
}

// Say which curves are not exact, since a saved chart has no tooltip.
function methodNotes(shown) {
  return [["simulated", "with 95% intervals"], ["bounded", "with proven intervals"]].map(([method, bars]) => {
    const has = ({ cells }) => cells.some((cell) => hasValue(cell) && results.methods[cell.policy.method[cell.setting]] === method);
    const valued = shown.filter(({ cells }) => cells.some(hasValue));
    const names = new Set(valued.filter(has).map(({ name }) => name));
    return names.size && (valued.every(has) ? `${method}, ${bars}` : `${method}, ${bars}: ${[...names].join(", ")}`);
  });
}

function addCurves(id) {
  const figure = addFigure("curves", id);
  figure.events = {
    plotly_hover: ({ xvals: [pointed], event }) => showTip(figure, ...figure.tipAt(pointed), event?.clientX),
    // A tap is a click, and Plotly does not always report a hover before it.
    plotly_click: ({ points: [{ x }], event }) => showTip(figure, ...figure.tipAt(x), event?.clientX),
    plotly_unhover: () => figure.tip && (figure.tip.hidden = true),
  };
  return figure;
}

function drawCurves(figure, chart, view) {
  const { heading, result, values, limit } = chart;
  const tells = (cell) => cell && (hasValue(cell) || isMarked(cell));
  const told = chart.series.filter(({ cells }) => cells.some(tells));
  if (values.filter((_, k) => told.some(({ cells }) => tells(cells[k]))).length < 2) return leaveOut(figure, heading);
  const series = told.map((each, place) => ({
    ...each,
    cells: each.cells.map((cell) => (tells(cell) && KINDS[view.kind].keeps(cell) ? cell : undefined)),
    hidden: each.members.every(({ name }) => view.hidden.has(name)) || view.hiddenClasses.has(each.userClass?.name),
    shift: chart.apart ? (0.6 * (place + 0.5 - told.length / 2)) / told.length : 0,
  }));
  const shown = series.filter(({ hidden }) => !hidden);
  const valued = shown.flatMap(({ cells }) => cells.filter(hasValue));
  const [x, xLayout] = curveAxis(chart);
  const yaxis = resultAxis(result, valued);
  const log = yaxis.type === "log";
  const [marked, rows] = markTraces(shown, x, log, chart.apart);
  const bounds = boundTraces(shown, x, log);
  const strip = rows && Math.min(0.3, 0.04 * rows);

  const at = (k) => written(values[k]) + (Number.isFinite(values[k]) ? chart.unit ?? "" : "");
  const linesAt = (some, k) => some.filter(({ cells }) => cells[k]).map((each) => ({ ...each, text: cellText(each.cells[k]) }));
  const along = xLayout.type === "log" ? Math.log : Number;
  figure.tipAt = (pointed) => {
    const k = leastBy([...x.keys()], (place) => Math.abs(along(x[place]) - along(pointed)));
    return [`${chart.name}=${at(k)}`, linesAt(shown, k).map((line) => ({ ...line, text: `${line.label}: ${line.text}` }))];
  };
  showNumbers(figure, () => [
    [chart.name, "policy", result.title],
    ...values.flatMap((_, k) => linesAt(series, k).map(({ label, text }) => [at(k), label, text])),
  ]);
  const signs = [...new Set(marked.map(({ name }) => name))].map((label) => ({ label, sign: MARKS[label].sign }));
  showKeys(figure, [...curveKeys(series, view), ...signs, ...(bounds.length ? [BOUND] : [])]);
  const caption = [
    chart.fixed,
    ...methodNotes(series),
    series.some(({ cells }) => cells.some((cell) => hasValue(cell) && isWide(cell))) && "a curve follows the lower end of a wide interval",
    view.kind !== "all" && `only cells that ${view.kind === "unsettled" ? "" : "are "}${KINDS[view.kind].words}`,
    limit && `upright line: no policy is stable beyond ${limit.toPrecision(3)}`,
  ].filter(Boolean).join("; ");
  return draw(figure, heading, caption, [...series.map((each) => curveTrace(each, chart, x, log)), ...bounds, ...marked], {
    xaxis: axisLayout(asText(chart.title), xLayout),
    yaxis: { ...yaxis, domain: [0, strip ? 0.98 - strip : 1] },
    yaxis2: { domain: [1 - (strip || 0.01), 1], range: [rows - 0.5, -0.5], visible: false, fixedrange: true },
    shapes: limit ? [{ type: "line", x0: limit, x1: limit, yref: "paper", y0: 0, y1: 1, line: { dash: "dot", width: 1.5 } }] : [],
    hovermode: "x", hoversubplots: "axis", hoverdistance: -1,
  });
}
