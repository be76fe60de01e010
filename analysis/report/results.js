// The results that payload.py packed, and the questions that the charts ask of them.
// A setting is one value on each of AXES; every array has an entry for each setting.

const ARRAYS = { f8: Float64Array, f4: Float32Array, u4: Uint32Array, u1: Uint8Array };

async function unpack({ type, data, all, length: count }) {
  if (!data) return new ARRAYS[type](count).fill(Number(all));
  const text = atob(data);
  const deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const width = ARRAYS[type].BYTES_PER_ELEMENT;
  const length = planes.length / width;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < width; plane++) {
    for (let i = 0; i < length; i++) bytes[i * width + plane] = planes[plane * length + i];
  }
  return new ARRAYS[type](bytes.buffer);
}

const results = JSON.parse(document.getElementById("data").textContent);
async function unpackWithin(owner) {
  for (const [key, value] of Object.entries(owner)) {
    if (value?.type in ARRAYS) owner[key] = await unpack(value);
    else if (value instanceof Object) await unpackWithin(value);
  }
}
await unpackWithin(results);
const { axes, policies, axisNames: AXES, mapAxes: MAP_AXES } = results;
const [X, Y] = MAP_AXES;
const OTHER_AXES = AXES.filter((axis) => !MAP_AXES.includes(axis));
const settingCount = axes[X].index.length;

const policyNamed = (name) => policies.find((policy) => policy.name === name);
const valueAt = (axis, setting) => axes[axis].values[axes[axis].index[setting]];
const written = (value) => (value === Infinity ? "inf" : String(value));
const withUnit = (axis, value) => written(value) + (Number.isFinite(value) ? axes[axis].unit : "");
// p and r are infinite in a cell that they do not describe.
const onMap = (setting) => Number.isFinite(valueAt(X, setting));
const describe = (setting, names) => names
  .filter((axis) => onMap(setting) || !MAP_AXES.includes(axis))
  .map((axis) => `${axis}=${withUnit(axis, valueAt(axis, setting))}`).join(", ");
const mixAt = (setting) => results.mixes[axes.mix?.index[setting]];
// The values on some axes, and what the classes have in their place.
const describeFully = (setting, names) =>
  [describe(setting, names), ...(names.includes("mix") ? mixAt(setting).notes : [])].filter(Boolean).join("; ");
const labelOf = (policy, settings) => (settings.some((i) => results.noBound[i]) ? policy.unbounding : policy.name);

// The settings that differ from one only on the free axes.
function slice(setting, free) {
  const fixed = AXES.filter((axis) => !free.includes(axis)).map((axis) => axes[axis].index);
  const found = [];
  next: for (let i = 0; i < settingCount; i++) {
    for (const index of fixed) if (index[i] !== index[setting]) continue next;
    found.push(i);
  }
  return found;
}

// The setting nearest to some places on the axes. A sparse store lacks most combinations, so the
// axis that the reader moved counts most, and the point on the map gives way first.
function nearest(places, moved) {
  const distance = new Float64Array(settingCount);
  for (const axis of AXES) {
    const { index, values } = axes[axis];
    const weight = (axis === moved ? 1e12 : MAP_AXES.includes(axis) ? 1 : 1e4) / values.length;
    const place = places[axis];
    for (let i = 0; i < settingCount; i++) distance[i] += weight * Math.abs(index[i] - place);
  }
  let best = 0;
  for (let i = 1; i < settingCount; i++) if (distance[i] < distance[best]) best = i;
  return best;
}

const placesOf = (setting) => Object.fromEntries(AXES.map((axis) => [axis, axes[axis].index[setting]]));
const leastBy = (items, size) => items.reduce((best, item) => (size(item) < size(best) ? item : best));

// What is known of a measure, such as a throughput or a loss, in one setting.
function reading({ value, below, above, simulated, settled }, i) {
  const [lower, upper] = [value[i] - below[i], value[i] + above[i]];
  return { value: value[i], lower, upper, simulated: simulated[i], settled: settled[i] };
}

// A policy's result in one setting: the cell's, or that of the class at some place.
function cellOf(policy, name, setting, place) {
  const suffix = place === undefined ? "" : `@${place}`;
  const unstable = Boolean(policy[`unstable${suffix}`]?.[setting]);
  return { ...reading(policy[name + suffix], setting), unstable, policy, setting };
}

// The filter on cells. A sound one is stable and has settled.
const KINDS = {
  all: { words: "all", keeps: () => true },
  sound: { words: "stable and settled", keeps: ({ unstable, settled }) => settled && !unstable },
  unstable: { words: "unstable", keeps: ({ unstable }) => unstable },
  unsettled: { words: "had not settled", keeps: ({ settled }) => !settled },
};
const isMarked = (cell) => !KINDS.sound.keeps(cell);

// The middle of a wide proven interval estimates nothing, so charts draw its lower end.
const isWide = ({ lower, upper, simulated }) =>
  !simulated && Number.isFinite(lower) && !(upper - lower <= results.wide * Math.min(Math.abs(upper), 1e300));
const drawnValue = (point) => (isWide(point) ? point.lower : point.value);

// The policy whose result gave the optimum's lower end, if one did.
const sharpener = (i) => policies[results.sharpenedBy[i] - 1];
