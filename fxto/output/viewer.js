// A part that can be turned. It draws on a plain canvas with a depth buffer, so it needs no WebGL.
// A page sets `viewer.colour` and `viewer.finish`, and then calls `viewer.draw()`. Where `colour` gives
// null, a triangle shows `viewer.field`: a level at each point, and a palette for the levels.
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
  const INK = "#1d2730";
  const normals = facings();
  const self = {
    canvas, context, bytes, points, triangles, image, pixels, owner, seen, view,
    turn, draw, fit, zoomBy, place, onCanvas, depthAt, write, line, drawAxes,
    canTurn: true,
    takesWheel: true, // or else only with Ctrl, so that the page can be scrolled
    dragged: 0, // screen pixels that the pointer has travelled since it went down
  };

  // The unit normal of each triangle at rest, by which it is lit.
  function facings() {
    const found = new Float32Array(triangles.length);
    for (let t = 0; t < triangles.length; t += 3) {
      const a = 3 * triangles[t], b = 3 * triangles[t + 1], c = 3 * triangles[t + 2];
      for (let k = 0; k < 3; k++) {
        const i = (k + 1) % 3, j = (k + 2) % 3;
        found[t + k] = (points[b + i] - points[a + i]) * (points[c + j] - points[a + j])
          - (points[b + j] - points[a + j]) * (points[c + i] - points[a + i]);
      }
      const length = Math.hypot(found[t], found[t + 1], found[t + 2]) || 1;
      for (let k = 0; k < 3; k++) found[t + k] /= length;
    }
    return found;
  }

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

  function fill(triangle, lamp) {
    const a = 3 * triangles[3 * triangle], b = 3 * triangles[3 * triangle + 1], c = 3 * triangles[3 * triangle + 2];
    const ux = seen[b] - seen[a], uy = seen[b + 1] - seen[a + 1], uz = seen[b + 2] - seen[a + 2];
    const vx = seen[c] - seen[a], vy = seen[c + 1] - seen[a + 1], vz = seen[c + 2] - seen[a + 2];
    const nx = uy * vz - uz * vy, ny = uz * vx - ux * vz, area = ux * vy - uy * vx;
    if (area >= 0) return; // it faces away
    const facing = lamp[0] * normals[3 * triangle] + lamp[1] * normals[3 * triangle + 1] + lamp[2] * normals[3 * triangle + 2];
    const light = self.canTurn ? 0.62 + 0.38 * facing : 1, plain = self.colour(triangle);
    const { levels, palette } = self.field ?? {}, level = plain ? 0 : levels[a / 3];
    const ul = plain ? 0 : levels[b / 3] - level, vl = plain ? 0 : levels[c / 3] - level;
    const alongX = (ul * vy - vl * uy) / area, alongY = (vl * ux - ul * vx) / area;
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
          const rgb = plain ?? palette[Math.max(0, Math.min(255, Math.round(level + alongX * (x - seen[a]) + alongY * (y - seen[a + 1]))))];
          pixels[at] = (255 << 24) | ((rgb[2] * light) << 16) | ((rgb[1] * light) << 8) | (rgb[0] * light);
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
    const lamp = [0, 1, 2].map((k) => -0.3 * view.axes[0][k] + 0.5 * view.axes[1][k] + 0.8 * view.axes[2][k]);
    for (let triangle = 0; 3 * triangle < triangles.length; triangle++) fill(triangle, lamp);
    self.finish();
  }

  // Let the part fill a share of the canvas, less some pixels that are `spare` on its right.
  function fit(share, spare = 0) {
    Object.assign(view, { zoom: height, x: 0, y: 0 });
    project();
    const [[left, right], [top, bottom]] = [0, 1].map((k) => {
      const values = seen.filter((_, i) => i % 3 === k);
      return [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b)));
    });
    const factor = share * Math.min((width - spare) / (right - left), height / (bottom - top));
    view.zoom *= factor;
    view.x = (factor * (width - left - right) - spare) / 2;
    view.y = factor * (height - top - bottom) / 2;
  }

  // The pixel at (x, y) stays put.
  function zoomBy(factor, x = width / 2, y = height / 2) {
    view.zoom *= factor;
    view.x += (view.x - x + width / 2) * (factor - 1);
    view.y += (view.y - y + height / 2) * (factor - 1);
    draw();
  }

  function onCanvas(point) {
    const [x, y, z] = view.axes.map((axis) => view.zoom * axis.reduce((sum, a, k) => sum + a * point[k], 0));
    return [width / 2 + view.x + x, height / 2 + view.y - y, z];
  }

  function depthAt(x, y) {
    return depth[Math.round(y) * width + Math.round(x)] ?? -Infinity;
  }

  function write(text, x, y, colour = INK, textAlign = "center") {
    Object.assign(context, { font: "600 24px system-ui, sans-serif", textAlign, textBaseline: "middle" });
    Object.assign(context, { lineWidth: 5, lineJoin: "round", strokeStyle: "#ffffffd0", fillStyle: colour });
    context.strokeText(text, x, y);
    context.fillText(text, x, y);
  }

  function line(from, to, colour, lineWidth) {
    Object.assign(context, { strokeStyle: colour, lineWidth, lineCap: "round" });
    context.beginPath();
    context.moveTo(...from);
    context.lineTo(...to);
    context.stroke();
  }

  // `directions` are those of x, y and z among the points.
  function drawAxes(directions = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]) {
    const [x, y, length] = [90, height - 90, 55];
    directions.forEach((direction, k) => {
      const [right, up] = view.axes.map((axis) => axis.reduce((sum, a, i) => sum + a * direction[i], 0));
      const colour = ["#c0392b", "#1e8449", "#2456c4"][k];
      if (Math.hypot(right, up) < 0.1) return; // it points at the eye
      line([x, y], [x + length * right, y - length * up], colour, 4);
      write("xyz"[k], x + 1.3 * length * right, y - 1.3 * length * up, colour);
    });
  }

  // The canvas's pixel under the pointer. The page may show the canvas at another size.
  function place(event) {
    const box = canvas.getBoundingClientRect();
    return [(event.clientX - box.left) * width / box.width, (event.clientY - box.top) * height / box.height];
  }

  let last = null;
  canvas.addEventListener("pointerdown", (event) => {
    [last, self.dragged] = [event, 0];
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!event.buttons || !last) return;
    self.dragged += Math.hypot(event.clientX - last.clientX, event.clientY - last.clientY);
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
    if (!self.takesWheel && !event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoomBy(Math.exp(-event.deltaY / 1000), ...place(event));
  }, { passive: false });
  return self;
})();
