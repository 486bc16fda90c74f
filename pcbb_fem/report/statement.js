// From what the setup page states to a Python script. No text of the user's goes into it: only numbers, the page's
// own words, and the literals that Python made of the names.

const AXES = [..."xyz"].slice(0, surface.flat ? 2 : 3);
const call = (name, ...parts) => `${name}(${parts.join(", ")})`;
const list = (items) => `[${items.join(", ")}]`;
const oneOrList = (items) => (items.length === 1 ? items[0] : list(items));

function groupedBy(items, key) {
  const groups = new Map();
  for (const item of items) groups.set(key(item), [...(groups.get(key(item)) ?? []), item]);
  return groups;
}

/** A dictionary by region; `value` makes one of a region's conditions. */
function byRegion(conditions, value) {
  const groups = groupedBy(conditions, (condition) => condition.region.literal);
  return `{${[...groups].map(([literal, own]) => `${literal}: ${value(own)}`).join(", ")}}`;
}

/** The lines of a call with keywords, of which those without a value are left out. */
function longCall(start, first, keywords) {
  const given = keywords.filter(([, value]) => value !== null && value !== undefined);
  const parts = [...first, ...given.map(([name, value]) => `${name}=${value}`)];
  return [`    ${start}(`, ...parts.map((part) => `        ${part},`), "    )"];
}

function loadText({ kind, amounts }) {
  const vector = amounts.length === 1 ? amounts[0] : call("", ...amounts);
  return kind === "force" ? vector : call(`pf.${kind}`, vector);
}

function processText(process, direction) {
  const [along, against] = [direction, direction.startsWith("-") ? direction.slice(1) : `-${direction}`];
  if (process === "split") return `pf.casting("${along}", split=True)`;
  if (process === "both") return `pf.milling(["${along}", "${against}"])`;
  return process ? `pf.${process}("${along}")` : null;
}

function limitsOf(stated) {
  const watched = stated.conditions.filter((condition) => condition.motion);
  return [
    stated.stress && `pf.stress() <= ${stated.stress}`,
    ...watched.map(({ region, motion }) => `pf.displacement(${region.literal}) <= ${motion}`),
    stated.frequency && `pf.frequency() >= ${stated.frequency}`,
    stated.buckling && `pf.buckling() >= ${stated.buckling}`,
  ].filter(Boolean);
}

function keptOf(conditions) {
  const kept = conditions.filter(({ role, depth }) => depth || role === "keep");
  return [...groupedBy(kept, ({ depth }) => depth)].flatMap(([depth, own]) => {
    const literals = [...new Set(own.map(({ region }) => region.literal))];
    return depth ? [call("pf.near", oneOrList(literals), depth)] : literals;
  });
}

/** What keeps a statement from being a problem that can be solved, in sentences. */
function gapsOf(stated) {
  const loads = stated.conditions.filter(({ role }) => role === "load");
  const held = stated.conditions.flatMap(({ holds }) => holds);
  const free = AXES.filter((axis) => !held.includes(axis));
  const idle = stated.conditions.filter(
    ({ role, holds, amounts }) => role !== "keep" && !holds.length && !amounts.some(Boolean),
  );
  const isFixed = ({ region }) =>
    AXES.every((axis) => stated.conditions.some((other) => other.region === region && other.holds.includes(axis)));
  return [
    free.length && `Hold a face along ${free.join(", ")}.`,
    !loads.length && "Load a face.",
    ...idle.map(({ role, region }) => `The ${role} on ${region.name} does nothing: fill it in.`),
    ...loads.filter(isFixed).map(({ region }) => `${region.name} is held along every axis, so its load does nothing.`),
    !limitsOf(stated).length && !stated.fraction && "Give a limit, or a volume fraction.",
  ].filter(Boolean);
}

function scriptOf(stated) {
  const [supports, loads] = ["hold", "load"].map((role) => stated.conditions.filter((each) => each.role === role));
  const cases = [...groupedBy(loads, (load) => load.case)].sort(([a], [b]) => a - b).map(([, own]) => own);
  const byCase = (belongs, value) =>
    loads.some(belongs) ? oneOrList(cases.map((own) => byRegion(own.filter(belongs), value))) : null;
  const heldAxes = (own) => AXES.filter((axis) => own.some(({ holds }) => holds.includes(axis))).join("");
  const summed = (own) => own.map(({ amounts }) => amounts[0]).join(" + ");
  const [limits, kept] = [limitsOf(stated), keptOf(stated.conditions)];
  return [
    "import pcbb_fem as pf",
    "",
    "",
    "def build():",
    `    mesh = ${call("pf.read_mesh", ...data.source, ...(stated.size ? [`size=${stated.size}`] : []))}`,
    ...longCall("part = pf.Elasticity", ["mesh", ...data.elements], [
      ...["young", "poisson", "density", "thickness"].map((name) => [name, stated[name]]),
      ["supports", byRegion(supports, (own) => `"${heldAxes(own)}"`)],
      ["loads", byCase(({ kind }) => kind !== "pressure", (own) => oneOrList(own.map(loadText)))],
      ["pressure", byCase(({ kind }) => kind === "pressure", summed)],
    ]),
    ...longCall("return pf.Problem", ["part"], [
      ["objective", stated.fraction ? null : "pf.mass()"],
      ["volume_fraction", stated.fraction],
      ["sharpness", stated.fraction && '"auto"'],
      ["constraints", limits.length ? list(limits) : null],
      ["solid", kept.length ? oneOrList(kept) : null],
      ["min_member", stated.member],
      ["process", processText(stated.process, stated.direction)],
      ["symmetry", stated.symmetry ? `"${stated.symmetry}"` : null],
      ["units", stated.units ? `"${stated.units}"` : null],
    ]),
    "",
    "",
    'if __name__ == "__main__":',
    "    pf.run_script(build, verify=True)",
    "",
  ].join("\n");
}
