// A part that can be turned. It draws on a plain canvas with a depth buffer, so it needs no WebGL.
// A page may replace `viewer.colour` and `viewer.finish`, and then call `viewer.draw()`.
const viewer = (() => {
  const canvas = document.getElementById("viewer");
  const context = canvas.getContext("2d");
  const bytes = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer;
  const points = new Float32Array(bytes(canvas.dataset.points)); // within the unit sphere
  const triangles = new Uint32Array(bytes(canvas.dataset.faces));
  const { width, height } = canvas;
  const image = context.createImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  const depth = new Float32Array(width * height);
  const owner = new Int32Array(width * height); // the triangle at each pixel, or -1
  const seen = new Float32Array(points.length); // pixels to the right, down, and towards the eye
  // The rows of `axes` point to the right, up, and towards the eye.
  const view = { axes: [[1, 0, 0], [0, 1, 0], [0, 0, 1]], zoom: 0.6 * height, x: 0, y: 0 };
  const PIXELS_PER_RADIAN = 150;
  const self = {
    canvas, context, bytes, triangles, image, pixels, owner, seen, view, turn, project, draw, place,
    canTurn: true,
    colour: () => [135, 185, 225],
    finish: () => context.putImageData(image, 0, 0),
  };

  // Turn the part about the screen's upright axis, and then about its level one.
  function turn(yaw, pitch) {
    for (const [i, angle] of [[0, yaw], [1, -pitch]]) {
      const [a, b, c, s] = [view.axes[i], view.axes[2], Math.cos(angle), Math.sin(angle)];
      view.axes[i] = a.map((_, k) => c * a[k] + s * b[k]);
      view.axes[2] = a.map((_, k) => c * b[k] - s * a[k]);
    }
  }

  function project() {
    const along = (axis, i) =>
      view.zoom * (axis[0] * points[i] + axis[1] * points[i + 1] + axis[2] * points[i + 2]);
    for (let i = 0; i < points.length; i += 3) {
      seen[i] = width / 2 + view.x + along(view.axes[0], i);
      seen[i + 1] = height / 2 + view.y - along(view.axes[1], i);
      seen[i + 2] = along(view.axes[2], i);
    }
  }

  function fill(triangle) {
    const a = 3 * triangles[3 * triangle], b = 3 * triangles[3 * triangle + 1], c = 3 * triangles[3 * triangle + 2];
    const ux = seen[b] - seen[a], uy = seen[b + 1] - seen[a + 1], uz = seen[b + 2] - seen[a + 2];
    const vx = seen[c] - seen[a], vy = seen[c + 1] - seen[a + 1], vz = seen[c + 2] - seen[a + 2];
    const nx = uy * vz - uz * vy, ny = uz * vx - ux * vz, area = ux * vy - uy * vx;
    if (area >= 0) return; // it faces away
    const light = 0.68 + 0.32 * (0.3 * nx + 0.5 * ny - 0.8 * area) / Math.hypot(nx, ny, area);
    const [red, green, blue] = self.colour(triangle);
    const colour = (255 << 24) | ((blue * light) << 16) | ((green * light) << 8) | (red * light);
    const top = Math.max(0, Math.ceil(Math.min(seen[a + 1], seen[b + 1], seen[c + 1])));
    const bottom = Math.min(height - 1, Math.max(seen[a + 1], seen[b + 1], seen[c + 1]));
    const ring = [a, b, c, a];
    // Row by row between its edges, since a CAD part's triangles are long and thin.
    for (let y = top; y <= bottom; y++) {
      let left = Infinity, right = -Infinity;
      for (let edge = 0; edge < 3; edge++) {
        const p = Math.min(ring[edge], ring[edge + 1]), q = Math.max(ring[edge], ring[edge + 1]);
        const share = (y - seen[p + 1]) / (seen[q + 1] - seen[p + 1]);
        if (share >= 0 && share <= 1) {
          const x = seen[p] + share * (seen[q] - seen[p]);
          left = Math.min(left, x);
          right = Math.max(right, x);
        }
      }
      for (let x = Math.max(0, Math.ceil(left)); x <= right && x < width; x++) {
        const z = seen[a + 2] - (nx * (x - seen[a]) + ny * (y - seen[a + 1])) / area, at = y * width + x;
        if (z > depth[at]) {
          depth[at] = z;
          pixels[at] = colour;
          owner[at] = triangle;
        }
      }
    }
  }

  function draw() {
    project();
    pixels.fill(0);
    owner.fill(-1);
    depth.fill(-Infinity);
    for (let triangle = 0; 3 * triangle < triangles.length; triangle++) fill(triangle);
    self.finish();
  }

  // The canvas's pixel under the pointer. The page may show the canvas at another size.
  function place(event) {
    const box = canvas.getBoundingClientRect();
    return [(event.clientX - box.left) * width / box.width, (event.clientY - box.top) * height / box.height];
  }

  let last = null;
  canvas.addEventListener("pointerdown", (event) => {
    last = event;
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!event.buttons || !last) return;
    if (event.shiftKey || event.buttons > 1 || !self.canTurn) {
      view.x += place(event)[0] - place(last)[0];
      view.y += place(event)[1] - place(last)[1];
    } else {
      turn((event.clientX - last.clientX) / PIXELS_PER_RADIAN, (event.clientY - last.clientY) / PIXELS_PER_RADIAN);
    }
    last = event;
    draw();
  });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const factor = Math.exp(-event.deltaY / 1000), [x, y] = place(event); // that point stays put
    view.zoom *= factor;
    view.x += (view.x - x + width / 2) * (factor - 1);
    view.y += (view.y - y + height / 2) * (factor - 1);
    draw();
  }, { passive: false });
  turn(0.5, 0.4);
  draw();
  return self;
})();
