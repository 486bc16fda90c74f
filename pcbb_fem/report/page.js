// The report's picture: on the screen one load case at a time, and on paper all of them.

const scenes = data.pictures.map((picture) => new ResultScene(picture));
const unanalysed = { footer: 0, patches: voids, colour: () => GREY, annotate() {} };
const viewer = new Viewer(byId("part"), unanalysed);
const [chooser, toggle, reading] = ["case", "marks", "reading"].map(byId);

/** The first of the usual directions from which a scene's peak can be seen. */
function facingPeak(scene) {
  const trial = new Viewer(element("canvas"), scene);
  const showsPeak = (direction) => {
    trial.frame(direction, 500, 500);
    trial.rasterise(1);
    return trial.shows(scene.peak.at);
  };
  scene.direction ??= (scene.peak && CORNERS.find(showsPeak)) || CORNERS[0];
  return scene.direction;
}

/** Draw what the controls say, which a browser may have restored after Back. */
function show() {
  const scene = scenes[chooser.selectedIndex] ?? unanalysed;
  scene.showsConditions = toggle.checked;
  if (scene !== viewer.scene || !viewer.camera) {
    viewer.scene = scene;
    viewer.frame(facingPeak(scene));
  }
  read(null);
}

/** Tell the value at the node that was hit. */
function read(hit) {
  const { scene } = viewer;
  scene.probe = null;
  reading.textContent = scenes.length ? "Click to read a value on the part's own mesh." : "The part could not be analysed.";
  if (hit && scenes.length) {
    const at = pointOf(hit.node);
    const decimals = Math.min(Math.max(3 - Math.floor(Math.log10(surface.size)), 0), 20);
    const place = at.slice(0, surface.flat ? 2 : 3).map((x) => Number(x.toFixed(decimals)));
    const remark = scene.marks[hit.node] & UNJUDGED ? " (exempt)" : "";
    scene.probe = { at, text: scene.withUnit(scene.values[hit.node]) + remark };
    reading.textContent = `${scene.probe.text} at the node (${place.join(", ")}) ${data.length}`.trim();
  }
  viewer.draw();
}

/** A figure of a scene for paper: facing its peak and, in 3D, from the other side too. */
function sheet(shown) {
  const scene = Object.assign(Object.create(shown), { probe: null, showsConditions: true });
  const directions = surface.flat ? CORNERS : [facingPeak(shown), opposite(facingPeak(shown))];
  const canvases = directions.map((direction) => {
    const printer = new Viewer(element("canvas"), scene);
    printer.frame(direction, 800 / directions.length, 420);
    printer.draw(2.5);
    return printer.canvas;
  });
  return element("figure", {}, element("figcaption", {}, scene.title ?? ""), element("div", {}, ...canvases));
}

const worst = scenes.reduce((a, b) => (b.severity > a.severity ? b : a), scenes[0]);
chooser.append(...scenes.map((scene) => element("option", { defaultSelected: scene === worst }, scene.title)));
byId("controls").hidden = !scenes.length;
chooser.onchange = show;
toggle.onchange = show;
window.onpageshow = () => setTimeout(show);
window.onbeforeprint = () => byId("sheets").replaceChildren(...(scenes.length ? scenes : [unanalysed]).map(sheet));
show();
operate(viewer, read);
