// The selectors, the links and the keys that change the view, and the charts that follow it.

let view;
const selectors = document.getElementById("controls");
const controls = {};

function addControl(name, values, change) {
  const label = addElement(selectors, "label", { className: values.length === 1 ? "single" : "" });
  const slider = MAP_AXES.includes(name) || values.length > 200;
  addElement(label, "span", { textContent: name });
  const input = addElement(label, slider ? "input" : "select", { name, ariaLabel: name });
  input.disabled = values.length === 1;
  let tell = () => {};
  if (slider) {
    Object.assign(input, { type: "range", min: 0, max: values.length - 1 });
    const output = addElement(label, "output", { ariaHidden: "true" });
    tell = () => input.setAttribute("aria-valuetext", (output.value = written(values[input.value])));
    input.addEventListener("input", tell);
  } else {
    values.forEach((value, place) => input.add(new Option(written(value), place)));
  }
  input.addEventListener("change", () => go(change(Number(input.value))));
  controls[name] = (place) => {
    input.value = place;
    tell();
  };
}

function addMap(id) {
  const figure = addFigure("maps", id);
  const choose = (settings, away) => settings.length && go({ setting: leastBy(settings, away) }, figure);
  const offset = (axis, setting, from) =>
    (valueAt(axis, setting) - from) / (axes[axis].values.at(-1) - axes[axis].values[0] || 1);
  // Plotly takes the end of a swipe for a click.
  let swiped = false;
  figure.plot.addEventListener("pointerdown", () => (swiped = false));
  figure.plot.addEventListener("pointercancel", () => (swiped = true));
  figure.events = {
    plotly_click: ({ points: [{ x, y }] }) => (swiped ? Plotly.Fx.unhover(figure.plot)
      : choose(slice(view.setting, MAP_AXES), (i) => Math.hypot(offset(X, i, x), offset(Y, i, y)))),
  };
  figure.plot.tabIndex = 0;
  figure.plot.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [X, Y, -1], ArrowRight: [X, Y, 1], ArrowDown: [Y, X, -1], ArrowUp: [Y, X, 1] }[event.key];
    if (!step || event.altKey || event.metaKey || event.target !== figure.plot) return;
    event.preventDefault();
    const [along, across, sign] = step;
    const from = (axis, i) => offset(axis, i, valueAt(axis, view.setting));
    const ahead = slice(view.setting, MAP_AXES).filter((i) => sign * from(along, i) > 0);
    choose(ahead, (i) => Math.hypot(from(along, i), 2 * from(across, i)));
  });
  return figure;
}

// A chart whose legend hides and shows policies.
function addComparison(parent, id) {
  const figure = addFigure(parent, id);
  figure.events = {
    plotly_restyle: () => {
      const hidden = new Set(view.hidden);
      for (const { meta, visible } of figure.plot.data.filter(({ meta }) => policyNamed(meta))) {
        hidden[visible === "legendonly" ? "add" : "delete"](meta);
      }
      go({ hidden });
    },
  };
  return figure;
}

const lossMaps = results.metrics.map((metric) => ({ metric, figure: addMap(metric.name) }));
const resultMap = addMap("throughput");
// A map with one row or column is read more easily as a curve.
const flat = MAP_AXES.some((axis) => axes[axis].values.length === 1);
const curves = (flat ? AXES : OTHER_AXES)
  .filter((axis) => axes[axis].values.length > 1)
  .map((axis) => ({ axis, figure: addComparison("curves", `against-${axis}`) }));
const figures = [resultMap, ...[...lossMaps, ...curves].map(({ figure }) => figure)];

function drawLoss({ metric, figure }, plane) {
  const [own, reference] = [policyNamed(metric.policy) ?? view.policy, policyNamed(metric.reference)];
  const heading = `${metric.symbol}: loss of ${own.name} to ${reference.name}`;
  const repeated = !metric.policy
    && results.metrics.some((other) => other.policy === own.name && other.reference === reference.name);
  if (own === reference || !own.followable || repeated) return leaveOut(figure, heading);
  return drawMap(figure, {
    heading, measure: own[metric.measure], title: `loss to ${reference.name} (%)`, unit: "%",
    sources: [own, reference], sharpened: [own.name, reference.name].includes(results.optimum),
  }, plane, view.setting);
}

function drawAll() {
  const { setting, policy, result } = view;
  const plane = slice(setting, MAP_AXES);
  return Promise.all([
    ...lossMaps.map((map) => drawLoss(map, plane)),
    drawMap(resultMap, {
      heading: `${result.heading} of ${policy.name}`, measure: policy[result.name], title: result.title,
      unit: result.unit, sources: [policy], absent: (i) => absence(policy, result, i),
    }, plane, setting),
    ...curves.map(({ axis, figure }) => drawCurves(figure, result, axis, view, axis === "arrival" ? markLimit : undefined)),
  ]);
}

// Plotly cannot redraw a chart that it is still drawing, so redraws take turns.
let drawing = Promise.resolve();

// Show the view. No tooltip outlives its numbers, and a map that was just `pointedAt` gets a new one.
function refresh(pointedAt) {
  document.body.dataset.state = "drawing";
  for (const [axis, place] of Object.entries(placesOf(view.setting))) controls[axis](place);
  controls.policy(policies.indexOf(view.policy));
  controls.result?.(results.shown.indexOf(view.result));
  for (const [link, section] of sectionLinks) link.href = addressOf(view, section);
  const wanted = view;
  const redraw = async () => {
    if (view !== wanted) return;
    for (const { plot } of figures) if (plot.data) Plotly.Fx.unhover(plot);
    await drawAll();
    const [xval, yval] = MAP_AXES.map((axis) => valueAt(axis, wanted.setting));
    if (pointedAt?.plot.data) Plotly.Fx.hover(pointedAt.plot, { xval, yval }, "xy");
    if (view === wanted) document.body.dataset.state = "ready";
  };
  return (drawing = drawing.then(redraw, redraw));
}

function tellMissing(missing) {
  const note = document.getElementById("missing");
  note.hidden = !missing.length;
  note.textContent = missing.length ? `The charts have no ${missing.join(", ")}; this is the nearest view.` : "";
}

function go(change, pointedAt) {
  view = { ...view, ...change };
  tellMissing([]);
  remember(addressOf(view, "explore"));
  return refresh(pointedAt);
}

async function follow(hash, scroll) {
  const { section, missing, view: named } = readAddress(hash);
  view = named;
  tellMissing(missing);
  await refresh();
  const target = document.getElementById(section);
  if (scroll && target) (target.hidden ? document.getElementById("explore") : target).scrollIntoView();
}

addControl("policy", policies.map(({ name }) => name), (place) => ({ policy: policies[place] }));
if (results.shown.length > 1) {
  addControl("result", results.shown.map(({ name }) => name), (place) => ({ result: results.shown[place] }));
}
for (const axis of [...OTHER_AXES, ...MAP_AXES]) {
  addControl(axis, axes[axis].values, (place) => ({
    setting: nearest({ ...placesOf(view.setting), [axis]: place }, axis),
  }));
}
// The selectors stay in sight, unless they would cover a third of the window.
function placeSelectors() {
  const sticky = selectors.offsetHeight < innerHeight / 3;
  selectors.classList.toggle("sticky", sticky);
  document.body.style.setProperty("--selectors", `${sticky ? selectors.offsetHeight + 8 : 0}px`);
}
placeSelectors();
addEventListener("resize", placeSelectors);

const links = [...document.querySelectorAll('a[href^="#"]')];
const sectionLinks = links.filter(({ hash }) => !hash.includes("?")).map((link) => [link, link.hash.slice(1)]);
for (const link of links) {
  link.addEventListener("click", (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    const { section, view: named, missing } = readAddress(link.hash);
    const address = missing.length ? link.hash : addressOf({ ...named, hidden: view.hidden }, section);
    remember(address);
    follow(address, true);
  });
}
// After Back and Forward, the browser restores the scrolling itself.
addEventListener("popstate", ({ state }) => follow(location.hash, !state));

view = readAddress(location.hash).view;
const regionFigures = results.regions.map((_, place) => addFigure("regions", `region-${place}`));
await Promise.all(results.regions.map((region, place) => drawRegion(regionFigures[place], region)));
await follow(location.hash, true);
