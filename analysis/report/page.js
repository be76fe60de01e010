// The selectors, the links and the keys that change the view, and the charts that follow it.

let view;
const selectors = document.getElementById("controls");
const controls = {};
// A map with one row or column is read more easily as a curve.
const flat = MAP_AXES.some((axis) => axes[axis].values.filter(Number.isFinite).length < 2);

function addControl(name, values, change) {
  const label = addElement(selectors, "label", { hidden: values.length === 1, className: name === "result" ? "wide" : "" });
  const slider = (MAP_AXES.includes(name) && !flat) || values.length > 200;
  addElement(label, "span", { textContent: name });
  const input = addElement(label, slider ? "input" : "select", { name, ariaLabel: name });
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
    (valueAt(axis, setting) - from) / (axes[axis].values.findLast(Number.isFinite) - axes[axis].values[0] || 1);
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

const lossMaps = results.metrics.map((metric) => ({ metric, figure: addMap(metric.name) }));
// A result by class has a map for each class.
const resultMaps = [...results.classes.keys(), ...(results.classes.length ? [] : [0])]
  .map((place) => addMap(place ? `throughput-${place}` : "throughput"));
const comparisons = [
  ...(results.classes.length ? [["classes", acrossClasses]] : []),
  ...PARAMETERS.map((name) => [`parameter-${name}`, (now) => alongParameter(name, now)]),
  ...(flat ? AXES : OTHER_AXES)
    .filter((axis) => axes[axis].values.length > 1)
    .map((axis) => [axis, (now) => alongAxis(axis, now)]),
].map(([id, chart]) => ({ chart, figure: addCurves(`against-${id}`) }));
const mapFigures = [...resultMaps, ...lossMaps.map(({ figure }) => figure)];
const figures = [...mapFigures, ...comparisons.map(({ figure }) => figure)];

function drawLoss({ metric, figure }, plane) {
  const [own, reference] = [policyNamed(metric.policy) ?? view.policy, policyNamed(metric.reference)];
  const heading = `${metric.symbol}: loss of ${own.name} to ${reference.name}`;
  const repeated = !metric.policy
    && results.metrics.some((other) => other.policy === own.name && other.reference === reference.name);
  // A loss to the genie tells nothing where that is no bound.
  const absent = (!reference.followable && results.noBound[view.setting])
    || plane.every((i) => Number.isNaN(own[metric.measure].value[i]));
  if (own === reference || !own.followable || repeated || absent) return leaveOut(figure, heading);
  return drawMap(figure, {
    heading, cell: (i) => reading(own[metric.measure], i), title: `loss to ${reference.name} (%)`, unit: "%",
    sources: [own, reference], sharpened: [own.name, reference.name].includes(results.optimum),
  }, plane, view);
}

function drawResult(figure, number, plane) {
  const { policy, result, setting } = view;
  const [place, whose] = result.byClass ? [number, `, class ${results.classes[number].name}`] : [undefined, ""];
  const heading = `${result.heading} of ${policy.name}${whose}`;
  if (result.byClass ? !classesAt(setting).includes(number) : number) return leaveOut(figure, heading);
  return drawMap(figure, {
    heading, cell: (i) => cellOf(policy, result.name, i, place), title: result.title, sources: [policy],
  }, plane, view);
}

// What the classes are at the chosen setting. A class takes from the grid what it does not state.
function showClasses(setting) {
  const frame = document.getElementById("classes");
  const classes = mixAt(setting)?.classes ?? [];
  const keys = [...new Set(classes.flatMap(({ own }) => own.map(([key]) => key)))];
  const ofGrid = (key) => (key in axes ? withUnit(key, valueAt(key, setting)) : "default");
  frame.hidden = !keys.length;
  frame.replaceChildren(tableOf([
    ["class", "users", ...keys],
    ...classes.map(({ name, own, users }) =>
      [name, users[axes.N.index[setting]], ...keys.map((key) => new Map(own).get(key) ?? ofGrid(key))]),
  ]));
  frame.firstChild.createCaption().textContent = "The classes";
}

const MOST_LISTED = 200;
const anyMarked = policies.some(({ unstable, throughput }) => unstable?.includes(1) || throughput.settled.includes(0));

// The unstable and unsettled cells that pass the filter, each with a link to its view.
function listMarked() {
  const frame = document.getElementById("marked");
  const found = [];
  for (const policy of anyMarked ? policies : []) {
    for (let i = 0; i < settingCount; i++) {
      if (!policy.unstable?.[i] && policy.throughput.settled[i]) continue;
      const cell = cellOf(policy, "throughput", i);
      if (KINDS[view.kind].keeps(cell)) found.push(cell);
    }
  }
  const varied = AXES.filter((axis) => axes[axis].values.length > 1);
  const some = found.length > MOST_LISTED ? `, of which these are the first ${MOST_LISTED}` : "";
  frame.hidden = !found.length;
  frame.firstChild.textContent = `Marked cells: ${found.length}${some}`;
  frame.lastChild.replaceChildren();
  for (const { policy, setting, unstable } of found.slice(0, MOST_LISTED)) {
    addElement(addElement(frame.lastChild, "li"), "a", {
      textContent: `${[policy.name, describe(setting, varied)].filter(Boolean).join(" at ")}: ${unstable ? UNSTABLE : UNSETTLED}`,
      href: addressOf({ ...view, policy, setting }, "explore"),
    });
  }
}

async function drawAll() {
  const plane = slice(view.setting, MAP_AXES);
  showClasses(view.setting);
  listMarked();
  await Promise.all([
    ...lossMaps.map((map) => drawLoss(map, plane)),
    ...resultMaps.map((figure, number) => drawResult(figure, number, plane)),
    ...comparisons.map(({ chart, figure }) => drawCurves(figure, chart(view), view)),
  ]);
  const anyDrawn = (some) => some.some(({ plot }) => !plot.hidden);
  document.getElementById("map-hint").hidden = !anyDrawn(mapFigures);
  document.getElementById("curve-hint").hidden = !anyDrawn(comparisons.map(({ figure }) => figure));
}

// Plotly cannot redraw a chart that it is still drawing, so redraws take turns.
let drawing = Promise.resolve();

// Show the view. No tooltip outlives its numbers, and a map that was just `pointedAt` gets a new one.
function refresh(pointedAt) {
  document.body.dataset.state = "drawing";
  for (const [axis, place] of Object.entries(placesOf(view.setting))) controls[axis](place);
  controls.policy(policies.indexOf(view.policy));
  controls.result?.(results.shown.indexOf(view.result));
  controls.cells?.(Object.keys(KINDS).indexOf(view.kind));
  for (const [link, section] of sectionLinks) link.href = addressOf(view, section);
  const wanted = view;
  const redraw = async () => {
    if (view !== wanted) return;
    for (const { plot, tip } of figures) {
      if (plot.data) Plotly.Fx.unhover(plot);
      if (tip) tip.hidden = true;
    }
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
  const wanted = document.getElementById(section);
  if (!scroll || !wanted) return;
  const target = wanted.hidden ? document.getElementById("explore") : wanted;
  target.scrollIntoView();
  // The keyboard goes on from where the link led.
  target.tabIndex = -1;
  target.focus({ preventScroll: true });
}

if (results.shown.length > 1) {
  const names = results.shown.map(({ heading, byClass }) => heading + (byClass ? ", by class" : ""));
  addControl("result", names, (place) => ({ result: results.shown[place] }));
}
addControl("policy", policies.map(({ name }) => name), (place) => ({ policy: policies[place] }));
if (anyMarked) {
  addControl("cells", Object.values(KINDS).map(({ words }) => words), (place) => ({ kind: Object.keys(KINDS)[place] }));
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
document.addEventListener("click", (event) => {
  const link = event.target.closest?.('a[href^="#"]');
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  const { section, view: named, missing } = readAddress(link.hash);
  const { hidden, hiddenClasses } = view;
  const address = missing.length ? link.hash : addressOf({ ...named, hidden, hiddenClasses }, section);
  remember(address);
  follow(address, true);
});
// After Back and Forward, the browser restores the scrolling itself.
addEventListener("popstate", ({ state }) => follow(location.hash, !state));

view = readAddress(location.hash).view;
const regionFigures = results.regions.map((_, place) => addFigure("regions", `region-${place}`));
await Promise.all(results.regions.map((region, place) => drawRegion(regionFigures[place], region)));
await follow(location.hash, true);
