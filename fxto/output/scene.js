// The report's view: each case's stress on one scale, with its supports, loads and hot spot.
(() => {
  const { canvas, context, view, points } = viewer;
  const { width, height } = canvas;
  const scene = JSON.parse(document.getElementById("scene").dataset.scene);
  const control = (id) => document.getElementById(id);
  const atRest = points.slice();
  const cases = scene.cases.map((entry) => ({
    ...entry,
    stress: new Uint8Array(viewer.bytes(entry.stress)),
    motion: new Int16Array(viewer.bytes(entry.motion)),
    marks: new Uint8Array(viewer.bytes(entry.marks)),
  }));
  let shown = cases[scene.first];

  const IN_BAND = 1, HELD = 2, LOADED = 4;
  const GREY = [190, 190, 190], ABOVE = [230, 40, 160], BLUE = [0, 110, 255], RED = [215, 50, 30];
  const DEFORMED = 0.12; // of the part's radius, by which its furthest point is shown to move
  const BAR = { left: width - 190, top: 110, width: 34, height: height - 300 };
  const css = (colour) => `rgb(${colour.join(" ")})`;
  const digits = (value) => String(Number(value.toPrecision(3)));

  // One scale serves all cases. What lies above the limit has a colour of its own.
  const viridis = new Uint8Array(viewer.bytes(scene.palette));
  const share = scene.limit > 0 ? scene.limit / scene.top : 1;
  const palette = Array.from({ length: 256 }, (_, level) => {
    const row = 3 * Math.round(level / share);
    return level > 255 * share ? ABOVE : [...viridis.slice(row, row + 3)];
  });

  function colour(triangle) {
    const marks = shown.marks[triangle];
    if (control("setup").checked && marks & (HELD | LOADED)) return marks & HELD ? BLUE : RED;
    return control("bands").checked && marks & IN_BAND ? GREY : null;
  }

  function drawScale() {
    const { left, top } = BAR, at = (value) => top + BAR.height * (1 - value / scene.top);
    palette.forEach((colour, level) => {
      context.fillStyle = css(colour);
      context.fillRect(left, top + BAR.height * (1 - (level + 1) / 256), BAR.width, BAR.height / 256 + 1);
    });
    const unit = 10 ** Math.floor(Math.log10(scene.top / 2));
    const step = unit * [0.5, 1, 2, 5].find((factor) => scene.top / (factor * unit) < 7);
    for (let value = 0; value <= scene.top; value += step) {
      if (scene.limit && Math.abs(at(value) - at(scene.limit)) < 28) continue;
      viewer.write(digits(value), left + BAR.width + 8, at(value), undefined, "left");
    }
    if (scene.limit > 0) {
      viewer.line([left - 8, at(scene.limit)], [left + BAR.width + 4, at(scene.limit)], "#1d2730", 4);
      viewer.write(`limit ${digits(scene.limit)}`, left + BAR.width + 8, at(scene.limit), undefined, "left");
    }
    viewer.write(scene.title, width - 20, top - 40, undefined, "right");
    const keys = [["support", BLUE, "setup"], ["load", RED, "setup"], ["left out", GREY, "bands"]];
    keys.filter(([, , id]) => control(id).checked).forEach(([text, colour], row) => {
      const y = top + BAR.height + 60 + 36 * row;
      context.fillStyle = css(colour);
      context.fillRect(left, y - 11, BAR.width, 22);
      viewer.write(text, left + BAR.width + 8, y, undefined, "left");
    });
  }

  function drawArrow(ends) {
    const [[ax, ay], [bx, by]] = ends.map(viewer.onCanvas), angle = Math.atan2(by - ay, bx - ax);
    viewer.line([ax, ay], [bx, by], css(RED), 4);
    for (const side of [-0.45, 0.45]) {
      viewer.line([bx - 16 * Math.cos(angle + side), by - 16 * Math.sin(angle + side)], [bx, by], css(RED), 4);
    }
  }

  // Where a place of the part at rest is shown, with the nearest point that moves.
  function carried(place) {
    let [nearest, least] = [0, Infinity];
    for (let i = 0; i < atRest.length; i += 3) {
      const gap = (atRest[i] - place[0]) ** 2 + (atRest[i + 1] - place[1]) ** 2 + (atRest[i + 2] - place[2]) ** 2;
      if (gap < least) [nearest, least] = [i, gap];
    }
    return place.map((x, k) => x + points[nearest + k] - atRest[nearest + k]);
  }

  function finish() {
    context.putImageData(viewer.image, 0, 0);
    const written = [];
    const label = (text, x, y, colour) => {
      while (written.some(([u, v]) => Math.abs(u - x) < 130 && Math.abs(v - y) < 28)) y += 28;
      written.push([x, y]);
      viewer.write(text, x, y, colour);
    };
    if (control("setup").checked) shown.arrows.forEach(drawArrow);
    if (shown.spot) {
      const [x, y, z] = viewer.onCanvas(carried(shown.spot));
      const isHidden = viewer.depthAt(x, y) > z + 0.02 * view.zoom;
      for (const [strokeStyle, lineWidth] of [["#fff", 9], [css(ABOVE), 5]]) {
        Object.assign(context, { strokeStyle, lineWidth });
        context.beginPath();
        context.arc(x, y, 22, 0, 2 * Math.PI);
        context.stroke();
      }
      label(isHidden ? "hot spot (behind)" : "hot spot", x, y - 44, css(ABOVE));
    }
    for (const [key, place] of control("setup").checked ? shown.labels : []) {
      const [x, y] = viewer.onCanvas(place);
      label(key, Math.max(x, 70), y, css(key.startsWith("load") ? RED : BLUE));
    }
    const notes = cases.length > 1 ? [shown.name] : [];
    if (control("deformed").checked && shown.largest) notes.push(`deformed × ${digits(DEFORMED / shown.largest)}`);
    viewer.write(notes.join(", "), 20, 30, undefined, "left");
    if (cases.some((entry) => entry.spot)) drawScale();
    viewer.drawAxes(scene.axes);
  }

  function show() {
    shown = cases[control("case").selectedIndex];
    const scale = control("deformed").checked ? DEFORMED / 32767 : 0;
    for (let i = 0; i < points.length; i++) points[i] = atRest[i] + scale * shown.motion[i];
    viewer.field = { levels: shown.stress, palette };
    control("spot").disabled = !shown.spot;
    viewer.draw();
  }

  function reset() {
    view.axes = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
    if (!scene.flat) viewer.turn(0.5, 0.4);
    viewer.fit(0.76, width - BAR.left);
    viewer.draw();
  }

  function lookAtSpot() {
    const cross = (a, b) => a.map((_, k) => a[(k + 1) % 3] * b[(k + 2) % 3] - a[(k + 2) % 3] * b[(k + 1) % 3]);
    if (!scene.flat) {
      const right = cross(Math.abs(shown.facing[1]) < 0.9 ? [0, 1, 0] : [0, 0, -1], shown.facing);
      view.axes[0] = right.map((x) => x / Math.hypot(...right));
      view.axes.splice(1, 2, cross(shown.facing, view.axes[0]), shown.facing);
    }
    Object.assign(view, { zoom: 1.6 * height, x: 0, y: 0 });
    const [x, y] = viewer.onCanvas(carried(shown.spot));
    Object.assign(view, { x: width / 2 - x, y: height / 2 - y });
    viewer.draw();
  }

  for (const id of ["case", "setup", "bands", "deformed"]) control(id).addEventListener("change", show);
  control("reset").addEventListener("click", reset);
  control("spot").addEventListener("click", lookAtSpot);
  control("nearer").addEventListener("click", () => viewer.zoomBy(1.4));
  control("further").addEventListener("click", () => viewer.zoomBy(1 / 1.4));
  Object.assign(viewer, { colour, finish, canTurn: !scene.flat, takesWheel: false });
  viewer.field = { levels: shown.stress, palette };
  reset();

  // Paper cannot choose a case, so it gets a picture of each of the others.
  cases.forEach((entry, number) => {
    if (number === scene.first) return;
    control("case").selectedIndex = number;
    show();
    control("each-case").append(Object.assign(new Image(), { src: canvas.toDataURL(), alt: entry.name }));
  });
  control("case").selectedIndex = scene.first;
  show();
})();
