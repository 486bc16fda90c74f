// The setup page: faces are picked in the viewer, and the form holds what is stated of them.

const ROLES = { hold: [70, 115, 205], load: [235, 105, 50], keep: [85, 175, 110] };
const [PLAIN, PICKED] = [[205, 210, 218], [255, 220, 60]];
// Modulus in Pa, Poisson's ratio, and density in kg/m³.
const MATERIALS = { aluminium: [70e9, 0.33, 2700], steel: [210e9, 0.3, 7850], titanium: [114e9, 0.34, 4430] };
const NUMBERS = "young poisson density thickness stress frequency buckling fraction member size".split(" ");
const FILE_NAME = `optimise_${data.stem.replace(/\W+/g, "_")}.py`; // never that of a module which Python needs

const owners = unpack(data.owners, Int32Array);
const regions = data.regions.map((region) => ({ ...region, triangles: unpack(region.triangles, Uint32Array) }));
const [form, chooser, reading] = ["form", "region", "reading"].map(byId);
const paints = new Array(owners.length);
const scene = { footer: 0, patches: owners, colour: (triangle) => paints[triangle], annotate };
const viewer = new Viewer(byId("part"), scene);
const options = (texts) => texts.map((text) => element("option", {}, text));

/** Show a field with its label, or hide it and leave it out of the statement. */
function offer(field, isOffered) {
  field.disabled = !isOffered;
  field.closest("label").hidden = !isOffered;
}

const numberIn = (field) => (field && !field.disabled && field.value !== "" ? field.valueAsNumber : null);

function mark(role) {
  const region = regions[chooser.value];
  const card = byId("condition").content.firstElementChild.cloneNode(true);
  card.condition = { role, region };
  card.style.setProperty("--role", `rgb(${ROLES[role]})`);
  card.querySelector("legend span").textContent = `${byId(role).textContent}: ${region.name}`;
  card.querySelectorAll(`[data-role]:not([data-role="${role}"])`).forEach((other) => other.remove());
  card.querySelectorAll('[name="holds"]').forEach((box) => offer(box, AXES.includes(box.value)));
  card.elements.depth.value = region.isSolid ? "" : short(data.cellSize, 1);
  card.querySelector("button").onclick = () => {
    card.remove();
    update();
  };
  byId("marked").append(card);
  pick(-1);
}

/** Offer the amounts that a card's kind of load has, and read the card. */
function conditionOf(card) {
  const { kind, depth, motion } = card.elements;
  const names = { pressure: ["pressure"], moment: surface.flat ? ["z"] : AXES }[kind?.value] ?? AXES;
  for (const name of kind ? [..."xyz", "pressure"] : []) {
    const field = card.elements[name];
    offer(field, names.includes(name));
    field.previousElementSibling.dataset.unit = { pressure: "stress", moment: "moment" }[kind.value] ?? "force";
  }
  return {
    ...card.condition,
    holds: [...card.querySelectorAll('[name="holds"]:checked:enabled')].map((box) => box.value),
    kind: kind?.value,
    amounts: kind ? names.map((name) => numberIn(card.elements[name]) ?? 0) : [],
    case: numberIn(card.elements.case),
    depth: numberIn(depth),
    motion: numberIn(motion),
  };
}

function statement() {
  offer(byId("direction"), Boolean(byId("process").value));
  return {
    ...Object.fromEntries(NUMBERS.map((id) => [id, numberIn(byId(id))])),
    ...Object.fromEntries(["units", "process", "direction", "symmetry"].map((id) => [id, byId(id).value])),
    conditions: [...byId("marked").children].map(conditionOf),
  };
}

/** A sentence for each field that lacks its number, or has one out of range. */
function badFields() {
  return [...form.querySelectorAll('[type="number"]:enabled')].flatMap((field) => {
    const { above, below } = field.dataset;
    const range = [above && `above ${above}`, below && `below ${below}`].filter(Boolean).join(" and ");
    const wanted = `give a ${field.step === "1" ? "whole " : ""}number ${range}`.trim();
    field.setCustomValidity(field.valueAsNumber <= Number(above) || field.valueAsNumber >= Number(below) ? wanted : "");
    return field.validity.valid ? [] : [`${field.closest("label").firstChild.textContent.trim()}: ${wanted}.`];
  });
}

/** The middle of the box round a region. */
function middleOf(region) {
  if (region.middle) return region.middle;
  const points = [...region.triangles].map((triangle) => pointOf(surface.triangles[3 * triangle]));
  const end = (axis, pick) => points.reduce((most, point) => pick(most, point[axis]), points[0][axis]);
  region.middle = [0, 1, 2].map((axis) => (end(axis, Math.min) + end(axis, Math.max)) / 2);
  return region.middle;
}

function annotate() {
  const captions = new Map();
  for (const { region, kind, amounts } of statement().conditions) {
    const middle = middleOf(region);
    const hasArrow = kind !== "pressure" && amounts.length > 1 && amounts.some(Boolean);
    const heads = kind === "moment" ? 2 : 1;
    captions.set(region.name, hasArrow ? viewer.arrow(middle, amounts, heads) : viewer.project(middle));
  }
  viewer.captions(captions);
}

function update() {
  const stated = statement();
  const problems = [...gapsOf(stated), ...badFields()];
  const labels = data.systems[stated.units]?.labels ?? {};
  for (const unit of form.querySelectorAll("[data-unit]")) unit.textContent = labels[unit.dataset.unit] ?? "";
  offer(byId("material"), Boolean(stated.units));
  byId("problems").replaceChildren(...problems.map((problem) => element("li", {}, problem)));
  byId("script").textContent = scriptOf(stated);
  byId("save").disabled = problems.length > 0;
  paints.fill(PLAIN);
  const paint = (region, colour) => region?.triangles.forEach((triangle) => (paints[triangle] = colour));
  for (const role of ["keep", "hold", "load"]) {
    stated.conditions.filter((each) => each.role === role).forEach(({ region }) => paint(region, ROLES[role]));
  }
  paint(regions[chooser.value], PICKED);
  viewer.redraw();
}

/** Pick a region by its index, or none by -1. */
function pick(index, remark = "") {
  const region = regions[index];
  chooser.value = index;
  reading.textContent = region ? `${region.name}: ${region.words}. ${remark}`.trim() : remark;
  for (const role in ROLES) byId(role).disabled = !region || (region.isSolid && role !== "keep");
  update();
}

function pickAt(hit) {
  if (!hit) return pick(-1);
  const index = owners[hit.triangle];
  if (index < 0) return pick(-1, "The file has no name for this place. Give it one where the mesh was made.");
  const others = regions.filter((region, other) => other !== index && region.triangles.includes(hit.triangle));
  pick(index, others.length ? `This place is also in ${others.map(({ name }) => name).join(", ")}.` : "");
}

/** Enter a material's typical values, in the present units. */
function enterMaterial() {
  const [values, system] = [MATERIALS[byId("material").value], data.systems[byId("units").value]];
  if (!values || !system) return;
  byId("young").value = short(values[0] / system.stress);
  byId("poisson").value = values[1];
  byId("density").value = short(values[2] / system.density);
}

function save() {
  const href = URL.createObjectURL(new Blob([byId("script").textContent], { type: "text/x-python" }));
  element("a", { href, download: FILE_NAME }).click();
}

chooser.append(...regions.map(({ name }, index) => element("option", { value: index }, name)));
// A STEP file is always read in millimetres.
byId("units").append(...options(Object.keys(data.systems).slice(0, data.isCad ? 1 : undefined)));
if (!data.isCad) byId("units").append(element("option", { value: "" }, "other"));
byId("material").append(...options(Object.keys(MATERIALS)));
byId("direction").append(...options([...AXES].reverse().flatMap((axis) => [axis, `-${axis}`])));
byId("symmetry").append(...options(surface.flat ? ["x", "y", "xy"] : ["x", "y", "z", "xy", "xz", "yz", "xyz"]));
byId("size").value = data.size ?? "";
byId("command").textContent = `Then run: python ${FILE_NAME}`;
offer(byId("size"), data.isCad);
offer(byId("thickness"), surface.flat);

for (const role in ROLES) byId(role).onclick = () => mark(role);
for (const id of ["units", "material"]) byId(id).oninput = enterMaterial;
for (const id of ["young", "poisson", "density"]) byId(id).oninput = () => (byId("material").value = "");
chooser.onchange = () => pick(Number(chooser.value));
form.oninput = update;
byId("save").onclick = save;
viewer.frame(CORNERS[0]);
pick(-1);
operate(viewer, pickAt);
