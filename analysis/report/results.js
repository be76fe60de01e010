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
const describe = (setting, names) =>
  names.map((axis) => `${axis}=${written(valueAt(axis, setting))}`).join(", ");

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

// The middle of a wide proven interval estimates nothing, so charts draw its lower end.
const isWide = ({ lower, upper, simulated }) => !simulated && upper - lower > results.wide * upper;
const drawnValue = (point) => (isWide(point) ? point.lower : point.value);

// The policy whose result gave the optimum's lower end, if one did.
const sharpener = (i) => policies[results.sharpenedBy[i] - 1];
