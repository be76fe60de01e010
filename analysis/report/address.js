// The view, and the address that holds it: #section?policy=greedy&p=0.9&...&hide=genie.
// A view is a setting, a policy, the result that the charts show, the kind of cells that they
// keep, and the hidden policies and classes.

const resultNamed = (name) => results.shown.find((result) => result.name === name);

function addressOf({ setting, policy, result, kind, hidden, hiddenClasses }, section) {
  const query = new URLSearchParams([
    ["policy", policy.name],
    ...AXES.map((axis) => [axis, written(valueAt(axis, setting))]),
    ...(result === results.shown[0] ? [] : [["result", result.name]]),
    ...(kind === "all" ? [] : [["cells", kind]]),
    ...[...hidden].map((name) => ["hide", name]),
    ...[...hiddenClasses].map((name) => ["hide_class", name]),
  ]);
  return `#${section}?${query}`;
}

// Return the section and the view that an address names, and what it asks for in vain.
function readAddress(hash) {
  const [, section, text] = hash.match(/^#?([^?]*)\??(.*)$/s);
  const query = new URLSearchParams(text);
  const places = placesOf(results.focus);
  const asked = AXES.filter((axis) => query.has(axis)).map((axis) => {
    const { values, labels } = axes[axis];
    const given = query.get(axis);
    const value = labels ? given : given === "inf" ? Infinity : Number(given || NaN);
    const away = (place) => (values[place] === value ? 0 : labels ? 1 : Math.abs(values[place] - value));
    places[axis] = leastBy([places[axis], ...values.keys()], away);
    return [axis, value];
  });
  const view = {
    setting: nearest(places),
    policy: policyNamed(query.get("policy")) ?? policyNamed(results.firstPolicy),
    result: resultNamed(query.get("result")) ?? results.shown[0],
    hidden: new Set(query.getAll("hide").filter(policyNamed)),
    hiddenClasses: new Set(query.getAll("hide_class")),
    kind: Object.hasOwn(KINDS, query.get("cells")) ? query.get("cells") : "all",
  };
  const missing = [
    ...asked.filter(([axis, value]) => valueAt(axis, view.setting) !== value).map(([axis]) => axis),
    ...["policy", "result"].filter((key) => query.has(key) && query.get(key) !== view[key].name),
  ];
  return { section, view, missing: missing.map((key) => `${key}=${query.get(key)}`) };
}

function remember(address) {
  if (address === location.hash) return;
  try {
    history.pushState({ visited: true }, "", address);
  } catch (error) {
    if (error.name !== "SecurityError") throw error; // a sandboxed frame has no address to keep
  }
}
