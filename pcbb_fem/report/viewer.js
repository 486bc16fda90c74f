// Shows a surface on a canvas. Places on the canvas are in CSS pixels, and points in the part's coordinates.

const byId = (id) => document.getElementById(id);
const unpack = (text, Type) => new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
const short = (number, digits = 4) => String(Number(number.toPrecision(digits)));

/** A new element. Strings among its children stay text. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const surface = {
  ...data.surface,
  points: unpack(data.surface.points, Float32Array),
  triangles: unpack(data.surface.triangles, Uint32Array),
};
surface.size = 2 * surface.points.reduce((most, x) => Math.max(most, Math.abs(x)), 0);
const pointOf = (node) => surface.centre.map((middle, axis) => middle + surface.points[3 * node + axis]);

/** The directions to look from: above or below each corner of the box round the part, with z upwards. */
const CORNERS = surface.flat
  ? [{ turn: 0, tilt: 0 }]
  : [1.1, Math.PI - 1.1].flatMap((tilt) => [-0.6, 0.6, 0.6 - Math.PI, Math.PI - 0.6].map((turn) => ({ turn, tilt })));
const opposite = ({ turn, tilt }) => ({ turn: turn + Math.PI, tilt: Math.PI - tilt });

/**
 * An orthographic view of the surface.
 *
 * A scene says what it looks like: `colour` and `patches` as for `Raster.image`, but with x and y in CSS pixels;
 * `annotate(viewer)`, which draws over it; and `footer`, the height that it needs for itself at the bottom.
 */
class Viewer {
  constructor(canvas, scene) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    this.scene = scene;
    this.seen = new Float32Array(surface.points.length);
  }

  /** Look from a direction at the whole part, in a picture of this size. */
  frame(direction, width = this.canvas.clientWidth, height = this.canvas.clientHeight) {
    Object.assign(this, { width, height, home: direction });
    this.camera = { ...direction, scale: 1, x: 0, y: 0 };
    this.projectAll(1);
    const [across, down] = [0, 1].map((axis) => {
      const along = this.seen.filter((_, index) => index % 3 === axis);
      return [Math.min, Math.max].map((pick) => along.reduce((a, b) => pick(a, b)));
    });
    const room = height - this.scene.footer;
    const scale = Math.min((0.86 * width) / (across[1] - across[0]), (0.8 * room) / (down[1] - down[0]));
    this.camera.scale = scale;
    this.camera.x = (width - scale * (across[0] + across[1])) / 2;
    this.camera.y = 0.53 * room - (scale * (down[0] + down[1])) / 2;
  }

  /** A vector as the eye sees it: to the right, downwards, and towards the eye. */
  rotated([x, y, z = 0]) {
    const { turn, tilt } = this.camera;
    const back = x * Math.sin(turn) + y * Math.cos(turn);
    const up = back * Math.cos(tilt) + z * Math.sin(tilt);
    return [x * Math.cos(turn) - y * Math.sin(turn), -up, z * Math.cos(tilt) - back * Math.sin(tilt)];
  }

  /** The place of a point, and its height towards the eye. */
  project(point) {
    const { scale, x, y } = this.camera;
    const seen = this.rotated(point.map((value, axis) => value - surface.centre[axis]));
    return [x + scale * seen[0], y + scale * seen[1], scale * seen[2]];
  }

  projectAll(ratio) {
    const { points } = surface;
    const [a, b, c] = [[1, 0, 0], [0, 1, 0], [0, 0, 1]].map((axis) => this.rotated(axis));
    const shift = [this.camera.x, this.camera.y, 0];
    for (let at = 0; at < points.length; at += 3) {
      for (let axis = 0; axis < 3; axis++) {
        const along = a[axis] * points[at] + b[axis] * points[at + 1] + c[axis] * points[at + 2];
        this.seen[at + axis] = ratio * (this.camera.scale * along + shift[axis]);
      }
    }
  }

  rasterise(ratio) {
    this.ratio = ratio;
    this.projectAll(ratio);
    const [width, height] = [this.width, this.height].map((side) => Math.max(Math.round(ratio * side), 1));
    this.raster = new Raster(width, height, this.seen, surface.triangles);
  }

  /** Draw it all, with `ratio` pixels to a CSS pixel. */
  draw(ratio = 2) {
    const { scene, pen } = this;
    this.rasterise(ratio);
    Object.assign(this.canvas, { width: this.raster.width, height: this.raster.height });
    const colour = (triangle, second, third, x, y) => scene.colour(triangle, second, third, x / ratio, y / ratio);
    // Chromium prints a canvas from a record of its drawing, which leaves out pixels that are put directly.
    const pixels = new OffscreenCanvas(this.raster.width, this.raster.height);
    pixels.getContext("2d").putImageData(this.raster.image(colour, scene.patches, 12), 0, 0);
    pen.drawImage(pixels, 0, 0);
    pen.scale(ratio, ratio);
    Object.assign(pen, { font: "13px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
    const origin = [36, this.height - scene.footer - 36];
    [..."xyz"].slice(0, surface.flat ? 2 : 3).forEach((name, axis) => {
      const [x, y] = this.rotated([0, 1, 2].map((other) => Number(other === axis)));
      this.line([origin, [origin[0] + 22 * x, origin[1] + 22 * y]], "#566070", 1);
      this.text(name, origin[0] + 30 * x - 3, origin[1] + 30 * y, "#566070");
    });
    scene.annotate(this);
  }

  /** Draw at the next frame: coarsely, and so quickly, until nothing has changed for a moment. */
  redraw() {
    clearTimeout(this.sharpening);
    cancelAnimationFrame(this.due);
    this.due = requestAnimationFrame(() => {
      this.draw(1);
      this.sharpening = setTimeout(() => this.draw(), 300);
    });
  }

  /** The triangle at a place, and its corner that is nearest to it; null beside the part. */
  pick(x, y) {
    const pixel = this.pixelAt(x, y);
    const triangle = this.raster.triangle[pixel] ?? -1;
    if (triangle < 0) return null;
    const [second, third] = [this.raster.second[pixel], this.raster.third[pixel]];
    const weights = [1 - second - third, second, third];
    return { triangle, node: surface.triangles[3 * triangle + weights.indexOf(Math.max(...weights))] };
  }

  pixelAt(x, y) {
    const [column, row] = [x, y].map((along) => Math.round(along * this.ratio));
    return column < 0 || column >= this.raster.width ? -1 : row * this.raster.width + column;
  }

  /** Whether no surface hides a point. */
  shows(point) {
    const [x, y, height] = this.project(point);
    const front = this.raster.depth[this.pixelAt(x, y)] / this.ratio;
    return front - height < 2 + 0.004 * surface.size * this.camera.scale;
  }

  /** A line through places, with a white edge so that it shows on any colour. */
  line(places, colour, width) {
    this.pen.beginPath();
    places.forEach((place) => this.pen.lineTo(place[0], place[1]));
    for (const [strokeStyle, lineWidth] of [["white", width + 2], [colour, width]]) {
      Object.assign(this.pen, { strokeStyle, lineWidth }).stroke();
    }
  }

  /** Text that starts at a place, or as near to it as fits. */
  text(words, x, y, colour = "#1c2430") {
    const left = Math.max(Math.min(x, this.width - this.pen.measureText(words).width - 4), 4);
    Object.assign(this.pen, { strokeStyle: "white", lineWidth: 4, fillStyle: colour });
    this.pen.strokeText(words, left, y);
    this.pen.fillText(words, left, y);
  }

  /** Write texts beside their places, each moved down until it covers none before it. */
  captions(entries) {
    const taken = [];
    for (const [words, [x, y]] of entries) {
      if (x < -20 || x > this.width + 20) continue;
      const width = this.pen.measureText(words).width;
      const box = { left: Math.min(x + 8, this.width - width - 4), width, y };
      const covers = (other) =>
        Math.abs(other.y - box.y) < 15 && other.left < box.left + width && box.left < other.left + other.width;
      while (taken.some(covers)) box.y += 4;
      taken.push(box);
      this.text(words, box.left, box.y);
    }
  }

  /** An arrow from a point along a vector; a moment has two heads. Returns the place of its tip. */
  arrow(point, vector, heads = 1, length = 60) {
    const [x, y] = this.project(point);
    const [right, down] = this.rotated(vector).map((along) => (length * along) / Math.hypot(...vector));
    const [u, v] = [right, down].map((along) => (9 * along) / (Math.hypot(right, down) || 1));
    this.line([[x, y], [x + right, y + down]], "#1c2430", 2.5);
    for (let head = 0; head < heads; head++) {
      const [a, b] = [x + right - head * u, y + down - head * v];
      this.line([[a - u - v / 2, b - v + u / 2], [a, b], [a - u + v / 2, b - v - u / 2]], "#1c2430", 2.5);
    }
    return [x + right, y + down];
  }
}
