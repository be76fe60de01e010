// Which numbers a chart of curves holds: a result along an axis, a policy's parameter or the classes.
// A chart has `values` along x and some `series`. A series has a cell, or none, for each value.

const PARAMETERS = [...new Set(policies.flatMap(({ parameters }) => Object.keys(parameters)))];

// The places of the classes that a setting's mix has.
const classesAt = (setting) => [...results.classes.keys()].filter((place) =>
  mixAt(setting)?.classes.some(({ name }) => name === results.classes[place].name) ?? true);

// A series for each group of policies, and for each class if the result is by class.
// `cellsOf` takes a group and what reads one of its cells.
function seriesOf(result, groups, settings, cellsOf) {
  const places = result.byClass ? [...new Set(settings.flatMap(classesAt))] : [undefined];
  return groups.flatMap(({ name, members }) => places.map((place) => {
    const userClass = results.classes[place];
    const { dash, marker } = userClass ?? members[0];
    const cellsFor = (key) => cellsOf(members, (policy, setting, at = place) => cellOf(policy, key, setting, at));
    return {
      name, members, userClass, colour: members[0].colour, dash, marker,
      label: userClass ? `${name}, ${userClass.name}` : name,
      cells: cellsFor(result.name), bounds: result.bound && cellsFor(result.bound),
    };
  }));
}

const eachPolicy = (settings) => policies.map((policy) => ({ name: labelOf(policy, settings), members: [policy] }));

// The settings along an axis, in order. An axis such as the speed moves p and r with it.
function settingsAlong(axis, chosen) {
  const { index, decides } = axes[axis];
  const moving = decides ? slice(chosen, [axis, ...MAP_AXES]) : [];
  const moves = moving.length && new Set(moving.map((i) => index[i])).size === moving.length;
  const settings = moves ? moving : slice(chosen, [axis]).filter((i) => onMap(i) || !MAP_AXES.includes(axis));
  return [settings.sort((a, b) => index[a] - index[b]), moves ? [axis, ...MAP_AXES] : [axis]];
}

// The arrival rate beyond which no policy is stable, if all loads agree on one.
function provenLimit(settings) {
  const limits = settings.flatMap((i) => policies.map(({ loadBound }) => valueAt("arrival", i) * loadBound?.[i]))
    .filter(Number.isFinite);
  const limit = Math.max(...limits);
  return limits.length && Math.min(...limits) > 0.99 * limit ? limit : undefined;
}

function alongAxis(axis, { setting, result }) {
  const [settings, free] = settingsAlong(axis, setting);
  return {
    result, name: axis, settings, title: axes[axis].title, labels: axes[axis].labels, unit: axes[axis].unit,
    heading: `${result.heading}${result.byClass ? " by class," : ""} against ${axis}`,
    fixed: describeFully(setting, AXES.filter((other) => !free.includes(other))),
    values: settings.map((i) => valueAt(axis, i)),
    series: seriesOf(result, eachPolicy(settings), settings, ([policy], cell) => settings.map((i) => cell(policy, i))),
    limit: axis === "arrival" ? provenLimit(settings) : undefined,
  };
}

// Policies that differ only in one parameter share a curve. Those without it are level lines.
function alongParameter(parameter, { setting, result }) {
  const valueOf = (policy) => policy.parameters[parameter];
  const values = sortedDistinct(policies.map(valueOf).filter((value) => value !== undefined));
  const groups = new Map();
  for (const policy of policies) {
    const others = Object.entries(policy.parameters).filter(([key]) => key !== parameter).map((pair) => pair.join("="));
    const name = valueOf(policy) === undefined ? labelOf(policy, [setting])
      : policy.family + (others.length ? `(${others.join(" ")})` : "");
    const key = `${valueOf(policy) === undefined} ${name}`;
    groups.set(key, { name, members: [...groups.get(key)?.members ?? [], policy] });
  }
  const series = seriesOf(result, [...groups.values()], [setting], (members, cell) => values.map((value) => {
    const policy = members.find((member) => (valueOf(member) ?? value) === value);
    return policy && cell(policy, setting);
  }));
  return {
    result, name: parameter, settings: [setting], title: parameter, values,
    heading: `${result.heading}${result.byClass ? " by class," : ""} against ${parameter}`,
    fixed: describeFully(setting, AXES),
    series: series.map((each) => ({ ...each, level: valueOf(each.members[0]) === undefined })),
  };
}

function acrossClasses({ setting, result: { twin, heading } }) {
  const result = results.shown.find(({ name }) => name === twin);
  const places = result ? classesAt(setting) : [];
  return {
    result, name: "class", settings: [setting], title: "class", labels: true, apart: true,
    heading: `${result?.heading ?? heading} in each class`, fixed: describeFully(setting, AXES),
    values: places.map((place) => results.classes[place].name),
    series: !result ? [] : seriesOf({ ...result, byClass: false }, eachPolicy([setting]), [setting],
      ([policy], cell) => places.map((place) => cell(policy, setting, place))),
  };
}
