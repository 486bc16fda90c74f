// Draws the part with a depth buffer of its own, since remote desktops and servers often lack WebGL.
const unpack = (text, Type) => new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
const points = unpack(data.points, Float32Array), triangles = unpack(data.triangles, Uint32Array);
const cases = data.cases.map((c) => ({ ...c, values: unpack(c.values, Float32Array), marks: unpack(c.marks, Uint8Array) }));
const [canvas, chooser, toggle] = ["part", "case", "marks"].map((id) => document.getElementById(id));
const { width, height } = canvas, pen = canvas.getContext("2d");
const RAMP = [[45, 80, 190], [60, 175, 220], [110, 205, 120], [245, 220, 70], [240, 130, 40], [200, 30, 35]];
const HELD = [85, 91, 102], LOADED = [214, 36, 159], PLAIN = [150, 170, 200];
let radius = 0;
for (let i = 0; i < points.length; i += 3) radius = Math.max(radius, Math.hypot(points[i], points[i + 1], points[i + 2]));
const camera = { turn: data.flat ? 0 : -0.6, tilt: data.flat ? 0 : 1.1, zoom: 1 };

const colours = Array.from({ length: 256 }, (_, step) => {
  const place = (step / 256) * (RAMP.length - 1), low = Math.floor(place);
  return RAMP[low].map((value, channel) => value + (RAMP[low + 1][channel] - value) * (place - low));
});

function project(x, y, z) {
  const scale = (camera.zoom * 0.56 * height) / radius, { turn, tilt } = camera;
  const across = x * Math.cos(turn) - y * Math.sin(turn), back = x * Math.sin(turn) + y * Math.cos(turn);
  const up = back * Math.cos(tilt) + z * Math.sin(tilt), near = z * Math.cos(tilt) - back * Math.sin(tilt);
  return [width / 2 - 40 + scale * across, height / 2 - scale * up, scale * near];
}

function drawSurface(shown, low, high) {
  const image = pen.createImageData(width, height), depths = new Float32Array(width * height).fill(-Infinity);
  const seen = Array.from({ length: points.length / 3 }, (_, i) => project(...points.subarray(3 * i, 3 * i + 3)));
  image.data.fill(255);
  for (let t = 0; t < triangles.length; t += 3) {
    const [i, j, k] = triangles.subarray(t, t + 3), a = seen[i], b = seen[j], c = seen[k];
    const u = b.map((value, axis) => value - a[axis]), v = c.map((value, axis) => value - a[axis]);
    const normal = [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]];
    if (normal[2] >= 0) continue; // it faces away
    const light = 0.5 + 0.55 * Math.max((0.3 * normal[0] + 0.4 * normal[1] - 0.87 * normal[2]) / Math.hypot(...normal), 0);
    const mark = shown && toggle.checked ? shown.marks[i] & shown.marks[j] & shown.marks[k] : 0;
    const paint = !shown ? PLAIN : mark & 2 ? LOADED : mark ? HELD : null;
    const [left, top] = [0, 1].map((axis) => Math.max(Math.ceil(Math.min(a[axis], b[axis], c[axis])), 0));
    const right = Math.min(Math.max(a[0], b[0], c[0]), width - 1), bottom = Math.min(Math.max(a[1], b[1], c[1]), height - 1);
    for (let y = top; y <= bottom; y++) {
      for (let x = left; x <= right; x++) {
        const p = ((x - a[0]) * v[1] - (y - a[1]) * v[0]) / normal[2], q = (u[0] * (y - a[1]) - u[1] * (x - a[0])) / normal[2];
        const depth = a[2] + p * u[2] + q * v[2], pixel = y * width + x;
        if (p < -1e-6 || q < -1e-6 || p + q > 1 + 1e-6 || depth <= depths[pixel]) continue;
        depths[pixel] = depth;
        const value = paint ? 0 : shown.values[i] * (1 - p - q) + shown.values[j] * p + shown.values[k] * q;
        const colour = paint || colours[Math.max(Math.min(Math.floor((256 * (value - low)) / (high - low || 1)), 255), 0)];
        for (let channel = 0; channel < 3; channel++) image.data[4 * pixel + channel] = colour[channel] * light;
      }
    }
  }
  pen.putImageData(image, 0, 0);
}

const short = (number) => String(Number(number.toPrecision(4)));

function label(text, x, y) {
  pen.save();
  Object.assign(pen, { strokeStyle: "white", lineWidth: 4, lineJoin: "round" });
  pen.strokeText(text, x, y);
  pen.restore();
  pen.fillText(text, x, y);
}

function drawArrow(from, along, heads, text, length = 70) {
  const origin = project(0, 0, 0), tip = project(...along), span = Math.hypot(...tip.map((value, axis) => value - origin[axis]));
  const [dx, dy] = [0, 1].map((axis) => (length * (tip[axis] - origin[axis])) / span), seen = Math.hypot(dx, dy) || 1;
  const [x, y, ux, uy] = [from[0] + dx, from[1] + dy, (9 * dx) / seen, (9 * dy) / seen];
  pen.beginPath();
  pen.moveTo(from[0], from[1]);
  pen.lineTo(x, y);
  for (let head = 0; head < heads; head++) {
    pen.moveTo(x - (head + 1) * ux - uy / 2, y - (head + 1) * uy + ux / 2);
    pen.lineTo(x - head * ux, y - head * uy);
    pen.lineTo(x - (head + 1) * ux + uy / 2, y - (head + 1) * uy - ux / 2);
  }
  pen.stroke();
  label(text, x + 6, y + (dy > 0 ? 12 : -2));
}

function draw() {
  const shown = cases[chooser.selectedIndex];
  const [low, high] = [Math.min, Math.max].map((pick) => shown?.values.reduce((a, b) => pick(a, b)));
  drawSurface(shown, low, high);
  Object.assign(pen, { font: "14px system-ui, sans-serif", strokeStyle: "#566070", fillStyle: "#566070", lineWidth: 1 });
  [..."xyz"].slice(0, data.flat ? 2 : 3).forEach((name, axis) => drawArrow([50, height - 50], [0, 1, 2].map((n) => radius * (n === axis)), 0, name, 30));
  if (!shown) return;
  for (let tick = 0; tick <= 5; tick++) label(short(low + ((high - low) * tick) / 5), width - 78, 301 - 51.2 * tick);
  colours.forEach((colour, step) => {
    pen.fillStyle = `rgb(${colour})`;
    pen.fillRect(width - 100, 295 - step, 16, 1);
  });
  Object.assign(pen, { strokeStyle: `rgb(${LOADED})`, fillStyle: `rgb(${LOADED})`, lineWidth: 3 });
  for (const { at, force, moment } of toggle.checked ? shown.arrows : []) {
    const from = project(...at.map((value, axis) => value - data.centre[axis]));
    if (force.some(Boolean)) drawArrow(from, force, 1, short(Math.hypot(...force)));
    if (moment.some(Boolean)) drawArrow(from, moment, 2, `moment ${short(Math.hypot(...moment))}`, 50);
  }
}

let waiting = false;
function move(turn, tilt, zoom = 1) {
  Object.assign(camera, { turn: camera.turn + turn, tilt: camera.tilt + tilt, zoom: camera.zoom * zoom });
  if (!waiting) setTimeout(() => ((waiting = false), draw()));
  waiting = true;
}
canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
canvas.onpointermove = (event) => event.buttons && move(event.movementX / 150, -event.movementY / 150);
canvas.onwheel = (event) => (event.preventDefault(), move(0, 0, event.deltaY < 0 ? 1.15 : 1 / 1.15));
canvas.onkeydown = (event) => {
  const step = { ArrowLeft: [-0.2, 0], ArrowRight: [0.2, 0], ArrowUp: [0, 0.2], ArrowDown: [0, -0.2] }[event.key];
  if (step) event.preventDefault(), move(...step);
};
chooser.onchange = toggle.onchange = draw;
draw();
