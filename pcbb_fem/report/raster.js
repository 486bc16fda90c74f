// A depth buffer of our own, since remote desktops and servers often lack WebGL.

/** For each pixel: the nearest triangle or -1, its depth, and the weights of its second and third corner. */
class Raster {
  /** `seen` has the pixel coordinates and the height towards the eye of each point. */
  constructor(width, height, seen, triangles) {
    this.width = width;
    this.height = height;
    this.triangle = new Int32Array(width * height).fill(-1);
    this.depth = new Float32Array(width * height).fill(-Infinity);
    this.second = new Float32Array(width * height);
    this.third = new Float32Array(width * height);
    this.light = new Float32Array(triangles.length / 3);
    for (let index = 0; index < this.light.length; index++) {
      const first = 3 * index;
      this.fill(index, seen, 3 * triangles[first], 3 * triangles[first + 1], 3 * triangles[first + 2]);
    }
  }

  fill(index, seen, a, b, c) {
    const [ax, ay, az] = [seen[a], seen[a + 1], seen[a + 2]];
    const [ux, uy, uz] = [seen[b] - ax, seen[b + 1] - ay, seen[b + 2] - az];
    const [vx, vy, vz] = [seen[c] - ax, seen[c + 1] - ay, seen[c + 2] - az];
    const [nx, ny, nz] = [uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx];
    if (!nz) return;
    const facing = (Math.sign(nz) * (0.87 * nz - 0.3 * nx - 0.4 * ny)) / Math.sqrt(nx * nx + ny * ny + nz * nz);
    this.light[index] = 0.7 + 0.32 * Math.max(facing, 0);
    const left = Math.max(Math.ceil(ax + Math.min(0, ux, vx)), 0);
    const right = Math.min(ax + Math.max(0, ux, vx), this.width - 1);
    const top = Math.max(Math.ceil(ay + Math.min(0, uy, vy)), 0);
    const bottom = Math.min(ay + Math.max(0, uy, vy), this.height - 1);
    for (let y = top; y <= bottom; y++) {
      for (let x = left; x <= right; x++) {
        const second = ((x - ax) * vy - (y - ay) * vx) / nz;
        const third = (ux * (y - ay) - uy * (x - ax)) / nz;
        if (second < -1e-5 || third < -1e-5 || second + third > 1 + 1e-5) continue;
        const pixel = y * this.width + x;
        const depth = az + second * uz + third * vz;
        if (depth <= this.depth[pixel]) continue;
        this.triangle[pixel] = index;
        this.depth[pixel] = depth;
        this.second[pixel] = second;
        this.third[pixel] = third;
      }
    }
  }

  /**
   * The lit image. `colour(triangle, second, third, x, y)` gives red, green and blue. Outlines are drawn where the
   * depth jumps by more than `step`, and between triangles whose `patches` differ.
   */
  image(colour, patches, step) {
    const image = new ImageData(this.width, this.height);
    image.data.fill(255);
    for (let pixel = 0; pixel < this.triangle.length; pixel++) {
      const triangle = this.triangle[pixel];
      if (triangle < 0) continue;
      const x = pixel % this.width;
      const rgb = colour(triangle, this.second[pixel], this.third[pixel], x, (pixel - x) / this.width);
      const outline = this.borders(pixel, 1, patches, step) || this.borders(pixel, this.width, patches, step);
      const light = outline ? 0.35 : this.light[triangle];
      for (let channel = 0; channel < 3; channel++) image.data[4 * pixel + channel] = rgb[channel] * light;
    }
    return image;
  }

  borders(pixel, stride, patches, step) {
    const behind = Math.min(this.depth[pixel - stride], this.depth[pixel + stride]);
    const next = this.triangle[pixel + stride];
    return this.depth[pixel] - behind > step || (next >= 0 && patches[next] !== patches[this.triangle[pixel]]);
  }
}
