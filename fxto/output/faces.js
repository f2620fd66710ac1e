// Choose the faces of the part that viewer.js draws. In 2D they are curves, made of segments.
(() => {
  const { canvas, context, seen, view } = viewer;
  const { width, height } = canvas;
  const data = document.querySelector("main").dataset;
  const numbers = (text) => new Uint32Array(viewer.bytes(text));
  const faceOf = numbers(data.face);
  const segments = data.segments && numbers(data.segments);
  const outer = data.outer && numbers(data.outer);
  const rows = [null, ...document.querySelectorAll("tbody tr")];
  const field = document.getElementById("chosen");
  const shown = new Int32Array(width * height); // the face at each pixel, or 0
  const room = new Uint16Array(width * height); // each pixel's distance from its face's outline
  const chosen = new Set();
  let pointed = 0;

  const PLAIN = [165, 200, 230], CHOSEN = [255, 150, 60], POINTED = [255, 220, 90];
  const INK = "#1d2730", OUTLINE = 0xff40342a;
  const LABEL_ROOM = 7; // canvas pixels that a face needs around its number
  const REACH = 20; // canvas pixels within which a click finds a curve
  const CLICK = 5; // screen pixels that the pointer may move during a click
  const FILL = 0.84; // of the canvas, when the part is fitted to it
  // Right, up and towards the eye, when seen from each side.
  const SIDES = {
    "+x": [[0, 1, 0], [0, 0, 1], [1, 0, 0]], "-x": [[0, -1, 0], [0, 0, 1], [-1, 0, 0]],
    "+y": [[-1, 0, 0], [0, 0, 1], [0, 1, 0]], "-y": [[1, 0, 0], [0, 0, 1], [0, -1, 0]],
    "+z": [[1, 0, 0], [0, 1, 0], [0, 0, 1]], "-z": [[1, 0, 0], [0, -1, 0], [0, 0, -1]],
  };
  const at = (point) => [seen[3 * point], seen[3 * point + 1]];
  const colourOf = (face) => (chosen.has(face) ? CHOSEN : face === pointed ? POINTED : PLAIN);

  function write(text, x, y, colour = INK) {
    Object.assign(context, { font: "600 24px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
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

  function polygon(corners) {
    context.moveTo(...corners[0]);
    for (const corner of [...corners.slice(1), corners[0]]) context.lineTo(...corner);
  }

  // Outline the faces, and give for each the pixel that lies deepest inside it.
  function outline() {
    const { owner, pixels } = viewer;
    for (let i = 0; i < shown.length; i++) shown[i] = owner[i] < 0 ? 0 : faceOf[owner[i]];
    room.fill(0);
    for (let i = width; i < shown.length - width; i++) {
      const face = shown[i];
      if (face !== shown[i - 1] || face !== shown[i + 1] || face !== shown[i - width] || face !== shown[i + width]) {
        if (i % width && (i + 1) % width) pixels[i] = OUTLINE;
      } else if (face && i % width) room[i] = 1 + Math.min(room[i - 1], room[i - width]);
    }
    const deepest = new Map();
    for (let i = shown.length - width - 1; i >= width; i--) {
      if (!room[i]) continue;
      room[i] = Math.min(room[i], 1 + room[i + 1], 1 + room[i + width]);
      if (room[i] >= LABEL_ROOM && room[i] > (room[deepest.get(shown[i])] ?? 0)) deepest.set(shown[i], i);
    }
    return deepest;
  }

  // Tint whole faces, so that they show where the part hides them too.
  function shineThrough(isWanted, colour) {
    context.beginPath();
    faceOf.forEach((face, triangle) => {
      if (!isWanted(face)) return;
      const [a, b, c] = [0, 1, 2].map((k) => at(viewer.triangles[3 * triangle + k]));
      polygon((b[0] - a[0]) * (c[1] - a[1]) > (b[1] - a[1]) * (c[0] - a[0]) ? [a, b, c] : [a, c, b]);
    });
    context.fillStyle = `rgb(${colour.join(" ")} / 0.3)`;
    context.fill();
  }

  function finishSolid() {
    const deepest = outline();
    context.putImageData(viewer.image, 0, 0);
    shineThrough((face) => chosen.has(face), CHOSEN);
    shineThrough((face) => face === pointed, POINTED);
    for (const [face, i] of deepest) write(face, i % width, Math.floor(i / width));
  }

  function finishFlat() {
    const ends = (s) => [at(segments[2 * s]), at(segments[2 * s + 1])];
    const members = rows.map(() => []);
    context.clearRect(0, 0, width, height);
    context.beginPath();
    faceOf.forEach((face, s) => {
      members[face].push(s);
      if (outer[s]) polygon([at(0), ...ends(s)]); // these cancel outside the part
    });
    context.fillStyle = `rgb(${PLAIN.join(" ")})`;
    context.fill();
    faceOf.forEach((face, s) => {
      const colour = colourOf(face);
      line(...ends(s), colour === PLAIN ? INK : `rgb(${colour.join(" ")})`, colour === PLAIN ? 3 : 10);
    });
    members.forEach((list, face) => {
      if (!list.length) return;
      const [[ax, ay], [bx, by]] = ends(list[list.length >> 1]);
      const out = REACH / Math.hypot(bx - ax, by - ay);
      write(face, (ax + bx) / 2 - out * (by - ay), (ay + by) / 2 + out * (bx - ax));
    });
  }

  function drawAxes() {
    const [x, y, length] = [90, height - 90, 55];
    ["#c0392b", "#1e8449", "#2456c4"].forEach((colour, k) => {
      const [right, up] = [view.axes[0][k], view.axes[1][k]];
      if (Math.hypot(right, up) < 0.1) return; // it points at the eye
      line([x, y], [x + length * right, y - length * up], colour, 4);
      write("xyz"[k], x + 1.3 * length * right, y - 1.3 * length * up, colour);
    });
  }

  function faceUnder(event) {
    const [x, y] = viewer.place(event);
    if (!segments) return shown[Math.floor(y) * width + Math.floor(x)] ?? 0;
    let [nearest, least] = [0, 1.5 * REACH]; // far enough to hit a curve's number
    faceOf.forEach((face, s) => {
      const [ax, ay] = at(segments[2 * s]), [bx, by] = at(segments[2 * s + 1]);
      const along = ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2);
      const share = Math.min(1, Math.max(0, along));
      const gap = Math.hypot(ax + share * (bx - ax) - x, ay + share * (by - ay) - y);
      if (gap < least) [nearest, least] = [face, gap];
    });
    return nearest;
  }

  function refresh() {
    rows.forEach((row, face) => {
      row?.classList.toggle("selected", chosen.has(face));
      row?.classList.toggle("pointed", face === pointed);
    });
    field.value = `faces = [${[...chosen].sort((a, b) => a - b).join(", ")}]`;
    viewer.draw();
  }

  function point(face) {
    if (face === pointed) return;
    pointed = face;
    canvas.title = face ? `Face ${face}: ${rows[face].cells[1].textContent}` : "";
    refresh();
  }

  function toggle(face) {
    if (!face) return;
    if (!chosen.delete(face)) chosen.add(face);
    refresh();
  }

  function look(side) {
    view.axes = [...(SIDES[side] ?? SIDES[segments ? "+z" : "-y"])];
    if (side === "reset" && !segments) viewer.turn(-0.6, 0.55);
    Object.assign(view, { zoom: height, x: 0, y: 0 });
    viewer.project();
    const [[left, right], [top, bottom]] = [0, 1].map((k) => {
      const values = seen.filter((_, i) => i % 3 === k);
      return [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b)));
    });
    const factor = FILL * Math.min(width / (right - left), height / (bottom - top));
    view.zoom *= factor;
    view.x = factor * (width - left - right) / 2;
    view.y = factor * (height - top - bottom) / 2;
    refresh();
  }

  let down = null;
  canvas.addEventListener("pointerdown", (event) => (down = event));
  canvas.addEventListener("click", (event) => {
    if (down && Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) > CLICK) return;
    const face = faceUnder(event);
    toggle(face);
    const row = rows[face], list = row?.closest(".rows");
    list?.scrollTo({ top: row.offsetTop - list.clientHeight / 2 });
  });
  canvas.addEventListener("pointermove", (event) => event.buttons || point(faceUnder(event)));
  canvas.addEventListener("pointerleave", () => point(0));
  canvas.addEventListener("contextmenu", (event) => event.preventDefault());
  rows.forEach((row, face) => {
    for (const name of ["pointerenter", "focus"]) row?.addEventListener(name, () => point(face));
    for (const name of ["pointerleave", "blur"]) row?.addEventListener(name, () => point(0));
    row?.addEventListener("click", () => toggle(face));
    row?.addEventListener("keydown", (event) => event.key === "Enter" && toggle(face));
  });
  for (const button of document.querySelectorAll("[data-view]")) {
    button.addEventListener("click", () => look(button.dataset.view));
  }
  document.getElementById("clear").addEventListener("click", () => {
    chosen.clear();
    refresh();
  });
  document.getElementById("copy").addEventListener("click", () => {
    field.select(); // if the browser keeps its clipboard closed, Ctrl-C is all that is left to do
    navigator.clipboard?.writeText(field.value).catch(() => {});
  });

  viewer.canTurn = !segments;
  viewer.colour = (triangle) => colourOf(faceOf[triangle]);
  viewer.finish = () => {
    (segments ? finishFlat : finishSolid)();
    drawAxes();
  };
  look("reset");
})();
