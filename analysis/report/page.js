// The selectors, and which charts follow them.

let chosen = results.focus;
let policy = policyNamed(results.firstPolicy);

const placesOf = (setting) => Object.fromEntries(AXES.map((axis) => [axis, axes[axis].index[setting]]));
const controls = {};

function addControl(name, values, change) {
  const label = document.getElementById("controls").appendChild(document.createElement("label"));
  const slider = MAP_AXES.includes(name) || values.length > 200;
  const input = document.createElement(slider ? "input" : "select");
  const output = document.createElement("output");
  if (slider) Object.assign(input, { type: "range", min: 0, max: values.length - 1 });
  else values.forEach((value, place) => input.add(new Option(written(value), place)));
  Object.assign(input, { name, disabled: values.length === 1 });
  input.addEventListener("input", () => (output.value = written(values[input.value])));
  input.addEventListener("change", () => change(Number(input.value)));
  label.append(name, input, ...(slider ? [output] : []));
  controls[name] = (place) => ([input.value, output.value] = [place, written(values[place])]);
}

// Go to the setting nearest to some values on the axes.
function goTo(values) {
  const places = placesOf(chosen);
  for (const [axis, value] of Object.entries(values)) {
    const away = (x) => (x === value ? 0 : axes[axis].labels ? 1 : Math.abs(x - value));
    const known = axes[axis].values;
    places[axis] = known.reduce((best, x, place) => (away(x) < away(known[best]) ? place : best), 0);
  }
  chosen = nearest(places);
  return refresh();
}

const maps = results.metrics.map((metric) => ({ metric, figure: addFigure("maps", metric.name) }));
const throughputMap = addFigure("maps", "throughput");
const curves = OTHER_AXES
  .filter((axis) => axes[axis].values.length > 1)
  .map((axis) => ({ axis, figure: addFigure("curves", `against-${axis}`) }));

async function refresh() {
  document.body.dataset.state = "drawing";
  for (const [axis, place] of Object.entries(placesOf(chosen))) controls[axis](place);
  controls.policy(policies.indexOf(policy));
  const plane = slice(chosen, MAP_AXES);
  await Promise.all([
    ...maps.map(({ metric, figure }) => {
      const own = policyNamed(metric.policy) ?? policy;
      const sharpened = (own.name === results.optimum) !== (metric.reference === results.optimum);
      const heading = `${metric.symbol}: loss of ${own.name} to ${metric.reference}`;
      return drawMap(figure, heading, own[metric.measure], "%", plane, chosen, sharpened);
    }),
    drawMap(throughputMap, `Throughput of ${policy.name}`, policy.throughput, "", plane, chosen),
    ...curves.map(({ axis, figure }) => drawCurves(figure, axis, chosen)),
  ]);
  document.body.dataset.state = "ready";
}

addControl("policy", policies.map(({ name }) => name), (place) => {
  policy = policies[place];
  refresh();
});
for (const axis of [...OTHER_AXES, ...MAP_AXES]) {
  addControl(axis, axes[axis].values, (place) => {
    chosen = nearest({ ...placesOf(chosen), [axis]: place }, axis);
    refresh();
  });
}

for (const link of document.querySelectorAll("a[data-where]")) {
  link.addEventListener("click", () => {
    const texts = JSON.parse(link.dataset.where);
    const read = (axis, text) => (axes[axis].labels ? text : text === "inf" ? Infinity : Number(text));
    policy = policyNamed(link.dataset.policy);
    goTo(Object.fromEntries(AXES.map((axis, place) => [axis, read(axis, texts[place])])));
  });
}

const regionFigures = results.regions.map((_, place) => addFigure("regions", `region-${place}`));
results.regions.forEach((region, place) => drawRegion(regionFigures[place], region));
await refresh();
for (const { plot } of [...maps.map((map) => map.figure), throughputMap]) {
  plot.on("plotly_click", ({ points: [{ x, y }] }) => goTo({ [X]: x, [Y]: y }));
}
