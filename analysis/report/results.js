// The results that payload.py packed, and the questions that the charts ask of them.
// A setting is one (p, r, N, delay, horizon); every array has an entry for each setting.

const AXES = ["p", "r", "N", "delay", "horizon"];
const ARRAYS = { f8: Float64Array, f4: Float32Array, u4: Uint32Array, u1: Uint8Array };

async function unpack({ type, data }) {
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
const { axes, policies } = results;
for (const owner of [...Object.values(axes), ...policies]) {
  for (const [key, value] of Object.entries(owner)) {
    if (value.data) owner[key] = await unpack(value);
  }
}
const settingCount = axes.p.index.length;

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
// axis that the reader moved counts most.
function nearest(places, moved) {
  const distance = new Float64Array(settingCount);
  for (const axis of AXES) {
    const { index, values } = axes[axis];
    const weight = (axis === moved ? 1e9 : 1) / values.length;
    const place = places[axis];
    for (let i = 0; i < settingCount; i++) distance[i] += weight * Math.abs(index[i] - place);
  }
  let best = 0;
  for (let i = 1; i < settingCount; i++) if (distance[i] < distance[best]) best = i;
  return best;
}

// A measure gives [value, lower, upper] for a setting.
const throughputOf = ({ throughput, below, above }) => (i) =>
  [throughput[i], throughput[i] - below[i], throughput[i] + above[i]];

function pctLost(reference, earned) {
  const loss = (100 * (reference - earned)) / reference;
  return Math.abs(loss) < 1e-11 ? 0 : loss;
}

const lossOf = (policy, reference) => (i) => {
  const own = throughputOf(policy)(i);
  const best = throughputOf(reference)(i);
  if (policy === reference) return Array(3).fill(pctLost(best[0], own[0]));
  return [pctLost(best[0], own[0]), pctLost(best[1], own[2]), pctLost(best[2], own[1])];
};
