// One picture of the report as a scene for the viewer: its colours, its legend, and what is marked on it.

const [HELD, LOADED, UNJUDGED] = [1, 2, 4];
const RAMP = [[45, 80, 190], [60, 175, 220], [110, 205, 120], [245, 220, 70], [240, 130, 40], [205, 30, 35]];
const [BEYOND, GREY, DARK, WHITE] = [[235, 0, 235], [175, 178, 184], [30, 34, 42], [255, 255, 255]];
const KEYS = [[HELD, DARK, "held"], [LOADED, WHITE, "loaded"], [UNJUDGED, GREY, "exempt"]];
const COLOURS = Array.from({ length: 256 }, (_, step) => {
  const place = (step / 256) * (RAMP.length - 1);
  const low = Math.floor(place);
  return RAMP[low].map((value, channel) => value + (RAMP[low + 1][channel] - value) * (place - low));
});
const voids = unpack(data.void, Uint8Array);

class ResultScene {
  footer = 70;
  patches = voids;
  showsConditions = true;
  /** A label for the node that was clicked, if any. */
  probe = null;

  constructor(picture) {
    Object.assign(this, picture);
    this.values = unpack(picture.values, Float32Array);
    this.marks = unpack(picture.marks, Uint8Array);
    this.top = this.scale.limit ?? this.scale.high;
    this.isExceeded = this.scale.high > this.top;
  }

  withUnit(value, digits = this.scale.digits) {
    return `${short(value, digits)} ${this.scale.unit}`.trim();
  }

  colour(triangle, second, third, x, y) {
    const { marks, values } = this;
    let common = this.showsConditions ? HELD | LOADED : 0;
    let sum = 0;
    let share = 0;
    for (let corner = 0; corner < 3; corner++) {
      const node = surface.triangles[3 * triangle + corner];
      const weight = corner === 0 ? 1 - second - third : corner === 1 ? second : third;
      common &= marks[node];
      if (marks[node] & UNJUDGED) continue; // so that no exempt value tints its neighbours
      sum += weight * values[node];
      share += weight;
    }
    if (common & HELD && (x + y) % 7 < 2) return DARK;
    if (common & LOADED && (x + 6 * y) % 7 < 2) return WHITE;
    const colour = share < 0.4 ? GREY : this.colourOf(sum / share);
    return voids[triangle] ? colour.map((channel) => (channel + 255) / 2) : colour;
  }

  colourOf(value) {
    if (this.isExceeded && value > this.top) return BEYOND;
    const step = Math.floor((256 * (value - this.scale.low)) / (this.top - this.scale.low || 1));
    return COLOURS[Math.max(Math.min(step, 255), 0)];
  }

  annotate(viewer) {
    const captions = [];
    if (this.showsConditions) this.drawNodes(viewer);
    for (const { text, at, force, moment } of this.showsConditions ? this.labels : []) {
      const tips = [force, moment].map((along, kind) => along.some(Boolean) && viewer.arrow(at, along, 1 + kind));
      captions.push([text, tips.find(Boolean) ?? viewer.project(at)]);
    }
    viewer.pen.font = "bold 13px system-ui, sans-serif";
    const spots = [this.probe, this.peak].filter(Boolean).map((label) => this.drawRing(viewer, label));
    viewer.captions([...spots, ...captions]);
    viewer.pen.font = "12px system-ui, sans-serif";
    this.drawLegend(viewer);
  }

  /** Dots for supports and loads on points and lines, which have no triangle to hatch. */
  drawNodes(viewer) {
    const lone = this.marks.map((mark) => mark & (HELD | LOADED));
    for (let first = 0; first < surface.triangles.length; first += 3) {
      const nodes = surface.triangles.subarray(first, first + 3);
      if (nodes.every((node) => this.marks[node] & (HELD | LOADED))) nodes.forEach((node) => (lone[node] = 0));
    }
    lone.forEach((mark, node) => {
      if (!mark || !viewer.shows(pointOf(node))) return;
      const [x, y] = viewer.project(pointOf(node));
      swatch(viewer.pen, x - 2.5, y - 2.5, 5, mark & HELD ? DARK : WHITE);
    });
  }

  /** Ring a labelled point, with dashes if it cannot be seen from here. Returns its caption. */
  drawRing(viewer, { text, at }) {
    const [x, y] = viewer.project(at);
    const isHidden = !viewer.shows(at);
    const angles = Array.from({ length: 25 }, (_, step) => (step * Math.PI) / 12);
    viewer.pen.setLineDash(isHidden ? [3, 3] : []);
    viewer.line(angles.map((angle) => [x + 9 * Math.cos(angle), y + 9 * Math.sin(angle)]), "black", 2);
    viewer.pen.setLineDash([]);
    return [isHidden ? `${text} (hidden)` : text, [x + 5, y - 10]];
  }

  drawLegend(viewer) {
    const { pen, width, height } = viewer;
    const { low, high, limit, digits } = this.scale;
    const [left, y] = [12, height - 46];
    const length = Math.min(width - 2 * left - (this.isExceeded ? 70 : 12), 480);
    pen.fillStyle = "white";
    pen.fillRect(0, height - this.footer, width, this.footer);
    COLOURS.forEach((colour, step) => {
      pen.fillStyle = `rgb(${colour})`;
      pen.fillRect(left + (length * step) / 256, y, length / 256 + 0.5, 12);
    });
    const centred = (words, x, row) => viewer.text(words, x - pen.measureText(words).width / 2, row);
    for (let tick = 0; tick <= 4; tick++) {
      const value = low + ((this.top - low) * tick) / 4;
      centred(short(value, digits - Math.sign(tick % 4)), left + (length * tick) / 4, y + 21);
    }
    if (this.isExceeded) {
      pen.fillStyle = `rgb(${BEYOND})`;
      pen.fillRect(left + length, y, 50, 12);
      centred(short(high, digits), left + length + 50, y + 21);
    }
    const end = limit === null ? `highest ${this.withUnit(high)}` : `limit ${this.withUnit(limit, 12)}`;
    viewer.line([[left + length, y - 16], [left + length, y + 12]], "black", 2);
    viewer.text(end, left + length - pen.measureText(end).width - 6, y - 10);
    let x = left;
    for (const [mark, colour, words] of KEYS) {
      if (!this.marks.some((own) => own & mark)) continue;
      swatch(pen, x, y + 31, 10, colour);
      viewer.text(words, x + 15, y + 37);
      x += 72;
    }
    if (voids.includes(1)) viewer.text(`pale: ${data.voidName}`, x, y + 37);
  }
}

function swatch(pen, x, y, side, colour) {
  Object.assign(pen, { fillStyle: `rgb(${colour})`, strokeStyle: `rgb(${DARK})`, lineWidth: 1 });
  pen.fillRect(x, y, side, side);
  pen.strokeRect(x, y, side, side);
}
