// A part that can be turned. It draws on a plain canvas with a depth buffer, so it needs no WebGL.
(() => {
  const canvas = document.getElementById("viewer");
  const context = canvas.getContext("2d");
  const bytes = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer;
  const points = new Float32Array(bytes(canvas.dataset.points)); // within the unit sphere
  const faces = new Uint32Array(bytes(canvas.dataset.faces));
  const { width, height } = canvas;
  const image = context.createImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  const depth = new Float32Array(width * height);
  const seen = new Float32Array(points.length);
  const view = { yaw: 0.5, pitch: 0.4, zoom: 0.6 * height };

  function project() {
    const [cy, sy] = [Math.cos(view.yaw), Math.sin(view.yaw)];
    const [cp, sp] = [Math.cos(view.pitch), Math.sin(view.pitch)];
    for (let i = 0; i < points.length; i += 3) {
      const x = cy * points[i] + sy * points[i + 2];
      const z = cy * points[i + 2] - sy * points[i];
      seen[i] = width / 2 + view.zoom * x;
      seen[i + 1] = height / 2 - view.zoom * (cp * points[i + 1] - sp * z);
      seen[i + 2] = view.zoom * (sp * points[i + 1] + cp * z);
    }
  }

  function fill(a, b, c) {
    const ux = seen[b] - seen[a], uy = seen[b + 1] - seen[a + 1], uz = seen[b + 2] - seen[a + 2];
    const vx = seen[c] - seen[a], vy = seen[c + 1] - seen[a + 1], vz = seen[c + 2] - seen[a + 2];
    const nx = uy * vz - uz * vy, ny = uz * vx - ux * vz, area = ux * vy - uy * vx;
    if (area >= 0) return; // it faces away
    const light = 0.4 + 0.6 * Math.max(0, (0.3 * nx + 0.5 * ny - 0.8 * area) / Math.hypot(nx, ny, area));
    const colour = (255 << 24) | ((225 * light) << 16) | ((185 * light) << 8) | (135 * light);
    const left = Math.max(0, Math.ceil(seen[a] + Math.min(0, ux, vx)));
    const right = Math.min(width - 1, seen[a] + Math.max(0, ux, vx));
    const top = Math.max(0, Math.ceil(seen[a + 1] + Math.min(0, uy, vy)));
    const bottom = Math.min(height - 1, seen[a + 1] + Math.max(0, uy, vy));
    for (let y = top; y <= bottom; y++) {
      for (let x = left; x <= right; x++) {
        const dx = x - seen[a], dy = y - seen[a + 1];
        const s = (dx * vy - dy * vx) / area, t = (ux * dy - uy * dx) / area;
        const z = seen[a + 2] + s * uz + t * vz, at = y * width + x;
        if (s >= -1e-4 && t >= -1e-4 && s + t <= 1 + 1e-4 && z > depth[at]) {
          depth[at] = z;
          pixels[at] = colour;
        }
      }
    }
  }

  function draw() {
    project();
    pixels.fill(0);
    depth.fill(-Infinity);
    for (let f = 0; f < faces.length; f += 3) fill(3 * faces[f], 3 * faces[f + 1], 3 * faces[f + 2]);
    context.putImageData(image, 0, 0);
  }

  canvas.addEventListener("pointermove", (event) => {
    if (!event.buttons) return;
    view.yaw += event.movementX / 150;
    view.pitch += event.movementY / 150;
    draw();
  });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    view.zoom *= Math.exp(-event.deltaY / 1000);
    draw();
  }, { passive: false });
  draw();
})();
