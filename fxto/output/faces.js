// Choose the faces of the part that viewer.js draws. In 2D they are curves, made of segments.
(() => {
  const { canvas, context, seen, view, line } = viewer;
  const { width, height } = canvas;
  const data = document.querySelector("main").dataset;
  const numbers = (text) => new Uint32Array(viewer.bytes(text));
  const faceOf = numbers(data.face);
  const segments = data.segments && numbers(data.segments);
  const outer = data.outer && numbers(data.outer);
  const rows = [null, ...document.querySelectorAll("tbody tr")];
  const control = (id) => document.getElementById(id);
  const field = control("chosen");
  const shown = new Int32Array(width * height); // the face at each pixel, or 0
  const room = new Uint16Array(width * height); // each pixel's distance from its face's outline
  const groups = stored();
  let current = groups[0];
  let labels = []; // the numbers on the canvas: each one's face, and its middle
  let pointed = 0;

  const PLAIN = [165, 200, 230], CHOSEN = [255, 150, 60], POINTED = [255, 220, 90], GROUPED = [150, 205, 150];
  const INK = "#1d2730", OUTLINE = 0xff40342a;
  const LABEL_ROOM = 7; // canvas pixels that a face needs around its number
  const DIGIT = 16, LINE = 26; // canvas pixels of a number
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
  const listed = (faces) => `[${[...faces].sort((a, b) => a - b).join(", ")}]`;

  function colourOf(face) {
    if (current.faces.has(face)) return CHOSEN;
    if (face === pointed) return POINTED;
    return groups.some((group) => group.faces.has(face)) ? GROUPED : PLAIN;
  }

  // The groups are kept in the page's address, so they outlast a reload.
  function stored() {
    try {
      const found = JSON.parse(decodeURIComponent(location.hash.slice(1)));
      if (found.length) return found.map(([name, faces]) => ({ name: String(name), faces: new Set(faces.filter((face) => Number.isInteger(face) && rows[face])) }));
    } catch {} // there are none yet
    return [{ name: "group 1", faces: new Set() }];
  }

  const halfWidth = (face) => 4 + DIGIT * String(face).length / 2;

  // Write a face's number, unless it would cover another.
  function label(face, x, y) {
    const covers = ([other, u, v]) => Math.abs(u - x) < halfWidth(face) + halfWidth(other) && Math.abs(v - y) < LINE;
    if (labels.some(covers)) return;
    labels.push([face, x, y]);
    viewer.write(face, x, y);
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
    shineThrough((face) => current.faces.has(face), CHOSEN);
    shineThrough((face) => face === pointed, POINTED);
    const bySize = [...deepest].sort(([, i], [, j]) => room[j] - room[i]);
    for (const [face, i] of bySize) label(face, i % width, Math.floor(i / width));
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
      label(face, (ax + bx) / 2 - out * (by - ay), (ay + by) / 2 + out * (bx - ax));
    });
  }

  function faceUnder(event) {
    const [x, y] = viewer.place(event);
    const hit = labels.find(([face, u, v]) => Math.abs(u - x) <= halfWidth(face) && Math.abs(v - y) <= LINE / 2);
    if (hit) return hit[0];
    if (!segments) return shown[Math.floor(y) * width + Math.floor(x)] ?? 0;
    let [nearest, least] = [0, 1.5 * REACH];
    faceOf.forEach((face, s) => {
      const [ax, ay] = at(segments[2 * s]), [bx, by] = at(segments[2 * s + 1]);
      const along = ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2);
      const share = Math.min(1, Math.max(0, along));
      const gap = Math.hypot(ax + share * (bx - ax) - x, ay + share * (by - ay) - y);
      if (gap < least) [nearest, least] = [face, gap];
    });
    return nearest;
  }

  // The other pieces of the bores that are chosen in part.
  function missingPieces() {
    const pieces = [...current.faces].flatMap((face) => JSON.parse(rows[face].dataset.pieces ?? "[]"));
    return new Set(pieces.filter((face) => !current.faces.has(face)));
  }

  function refresh() {
    rows.forEach((row, face) => {
      row?.classList.toggle("selected", current.faces.has(face));
      row?.classList.toggle("pointed", face === pointed);
    });
    viewer.draw();
  }

  function showGroups() {
    const missing = missingPieces(), offer = control("rest");
    field.value = `faces = ${listed(current.faces)}`;
    offer.hidden = !missing.size;
    offer.textContent = `Add the rest of that round face: ${[...missing].join(", ")}`;
    control("groups").replaceChildren(...groups.map((group) => {
      const button = Object.assign(document.createElement("button"), { textContent: `${group.name} ${listed(group.faces)}` });
      button.setAttribute("aria-pressed", group === current);
      button.addEventListener("click", () => choose(group));
      return button;
    }));
    control("copied").textContent = "";
    history.replaceState(null, "", `#${encodeURIComponent(JSON.stringify(groups.map((it) => [it.name, [...it.faces]])))}`);
    refresh();
  }

  function choose(group) {
    current = group;
    control("name").value = group.name;
    showGroups();
  }

  function copy(text) {
    field.select(); // if the browser keeps its clipboard closed, Ctrl-C is all that is left to do
    const say = (words) => () => (control("copied").textContent = words);
    (navigator.clipboard?.writeText(text) ?? Promise.reject()).then(say("Copied."), say("Press Ctrl-C to copy."));
  }

  function point(face) {
    if (face === pointed) return;
    pointed = face;
    canvas.title = face ? `Face ${face}: ${rows[face].cells[1].textContent}` : "";
    refresh();
  }

  function toggle(face) {
    if (!face) return;
    if (!current.faces.delete(face)) current.faces.add(face);
    showGroups();
  }

  function look(side) {
    view.axes = [...(SIDES[side] ?? SIDES[segments ? "+z" : "-y"])];
    if (side === "reset" && !segments) viewer.turn(-0.6, 0.55);
    viewer.fit(FILL);
    refresh();
  }

  canvas.addEventListener("click", (event) => {
    if (viewer.dragged > CLICK) return;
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
  const actions = {
    clear() {
      if (groups.length > 1) groups.splice(groups.indexOf(current), 1);
      else current.faces.clear();
      choose(groups.at(-1));
    },
    rest() {
      missingPieces().forEach((face) => current.faces.add(face));
      showGroups();
    },
    another() {
      groups.push({ name: `group ${groups.length + 1}`, faces: new Set() });
      choose(groups.at(-1));
      control("name").select();
    },
    copy: () => copy(field.value),
    "copy-all": () => copy(groups.map((it) => `where = { faces = ${listed(it.faces)} }  # ${it.name.replace(/\s+/g, " ")}\n`).join("")),
  };
  for (const [id, action] of Object.entries(actions)) control(id).addEventListener("click", action);
  control("name").addEventListener("input", () => {
    current.name = control("name").value;
    showGroups();
  });

  viewer.canTurn = !segments;
  viewer.colour = (triangle) => colourOf(faceOf[triangle]);
  viewer.finish = () => {
    labels = [];
    (segments ? finishFlat : finishSolid)();
    viewer.drawAxes();
    canvas.dataset.labels = JSON.stringify(labels);
  };
  look("reset");
  choose(current);
})();
