// A road map on a canvas, which pans and zooms. It knows nothing of tolls: it draws a "picture",
// which is {strokes, discs, labels}, as layers.js makes them. Widths and radii are in pixels.

const MARGIN = 34;
const MOST_ZOOM = 400;
const ZOOM_STEP = 1.6;
const WHEEL_RATE = 0.002; // the logarithm of the zoom for each pixel of scrolling
const KEY_PAN = 80;
const REACH = 9; // how near the pointer must be to a link
const ROAD_GAP = 0.35; // between the middle of a road and each of its directions
const SLOW_FRAME = 12; // milliseconds; a slower map moves as a snapshot until it comes to rest
const REST = 120; // milliseconds
const MOST_LABELS = 14;
const INK = "#1d2733";
const PAPER = "#f6f4ef";
const FONT = 'system-ui, -apple-system, "Segoe UI", Roboto, "Liberation Sans", sans-serif';

class RoadMap {
  /** `roads` is the network as explorer.py writes it. `onPoint` hears what the pointer is over. */
  constructor(frame, roads, onPoint) {
    this.frame = frame;
    this.roads = roads;
    this.onPoint = onPoint;
    [this.canvas, this.overlay] = frame.querySelectorAll("canvas");
    this.picture = { strokes: [], discs: [], labels: [] };
    this.normals = roads.lines.map(rightNormals);
    this.boxes = roads.lines.map(boundingBox);
    this.whole = boundingBox(this.boxes.flat());
    this.view = this.fitting(this.whole);
    this.drawnView = this.view;
    this.frameTime = 0;
    this.listen();
  }

  show(picture) {
    this.picture = picture;
    this.draw();
  }

  // The view: a point of the network is at (x + scale·east, y − scale·north) on the canvas.

  fitting([left, bottom, right, top], mostScale = Infinity) {
    const width = this.frame.clientWidth;
    const height = this.frame.clientHeight;
    const scale = Math.min(
      Math.max(width - 2 * MARGIN, 1) / (right - left || 1),
      Math.max(height - 2 * MARGIN, 1) / (top - bottom || 1),
      mostScale,
    );
    const x = (width - scale * (left + right)) / 2;
    const y = (height + scale * (bottom + top)) / 2;
    return { scale, x, y };
  }

  get zoom() {
    return this.view.scale / this.fitting(this.whole).scale;
  }

  place(east, north) {
    return [this.view.x + this.view.scale * east, this.view.y - this.view.scale * north];
  }

  zoomBy(wanted, x = this.frame.clientWidth / 2, y = this.frame.clientHeight / 2) {
    if (this.zoom * wanted <= 1) return this.reset();
    const factor = Math.min(wanted, MOST_ZOOM / this.zoom);
    const old = this.view;
    this.moveTo({ scale: old.scale * factor, x: x + (old.x - x) * factor, y: y + (old.y - y) * factor });
  }

  panBy(across, down) {
    this.moveTo({ ...this.view, x: this.view.x + across, y: this.view.y + down });
  }

  reset() {
    this.moveTo(this.fitting(this.whole));
  }

  /** Go to a link, with some of its surroundings, and point at it. */
  visit(link) {
    const [left, bottom, right, top] = this.boxes[link];
    const around = 2 * Math.max(right - left, top - bottom);
    const box = [left - around, bottom - around, right + around, top + around];
    const wholeScale = this.fitting(this.whole).scale;
    const near = this.fitting(box, (wholeScale * MOST_ZOOM) / 10);
    this.view = near.scale > wholeScale ? near : this.fitting(this.whole);
    this.draw();
    this.point({ link }, ...this.along(link, 0.5));
  }

  moveTo(view) {
    this.view = view;
    this.point(null);
    if (this.frameTime < SLOW_FRAME) return this.draw();
    const old = this.drawnView;
    const factor = view.scale / old.scale;
    const shift = `translate(${view.x - old.x * factor}px, ${view.y - old.y * factor}px)`;
    this.canvas.style.transform = `${shift} scale(${factor})`;
    clearTimeout(this.resting);
    this.resting = setTimeout(() => this.draw(), REST);
  }

  // Drawing

  draw() {
    const started = performance.now();
    clearTimeout(this.resting);
    this.canvas.style.transform = "";
    this.drawnView = this.view;
    this.frame.classList.toggle("zoomed", this.zoom > 1.001);
    // Lines grow a little as the map is enlarged, until they are as wide as on a small network.
    this.boldness = Math.min(this.roads.boldness * this.zoom ** 0.4, 1.5);
    const pen = this.cleared(this.canvas);
    for (const stroke of this.picture.strokes) this.stroke(pen, stroke);
    for (const disc of this.picture.discs) this.disc(pen, disc);
    this.write(pen);
    // A browser may paint after this returns, so a large network counts as slow in any case.
    this.frameTime = this.roads.large ? Infinity : performance.now() - started;
  }

  cleared(canvas) {
    const density = window.devicePixelRatio || 1;
    canvas.width = this.frame.clientWidth * density;
    canvas.height = this.frame.clientHeight * density;
    const pen = canvas.getContext("2d");
    pen.scale(density, density);
    pen.lineCap = pen.lineJoin = this.roads.large ? "butt" : "round";
    return pen;
  }

  stroke(pen, { links, width, colour, arrows }) {
    const drawn = Math.max(width * this.boldness, 0.5);
    const seen = links.filter((link) => this.isInView(link));
    pen.beginPath();
    for (const link of seen) this.trace(pen, link, drawn);
    pen.lineWidth = drawn;
    pen.strokeStyle = pen.fillStyle = colour;
    pen.stroke();
    if (arrows) for (const link of seen) this.arrow(pen, link, drawn);
  }

  /** A link runs to the right of its road's middle, and parallel links further out. */
  offset(link, width) {
    return ROAD_GAP + width / 2 + 9 * this.boldness * this.roads.lanes[link];
  }

  trace(pen, link, width) {
    const line = this.roads.lines[link];
    const normal = this.normals[link];
    const offset = this.offset(link, width);
    const { scale, x, y } = this.view;
    for (let at = 0; at < line.length; at += 2) {
      const across = x + scale * line[at] + offset * normal[at];
      const down = y - scale * line[at + 1] + offset * normal[at + 1];
      if (at) pen.lineTo(across, down);
      else pen.moveTo(across, down);
    }
  }

  /** Half an arrowhead on the link's outer side. */
  arrow(pen, link, width) {
    const [x, y, rightX, rightY] = this.along(link, 0.7);
    const edge = this.offset(link, width) + width / 2 - 0.5;
    const corner = (ahead, out) =>
      pen.lineTo(x + (edge + out) * rightX + ahead * rightY, y + (edge + out) * rightY - ahead * rightX);
    pen.beginPath();
    corner(5, 0);
    corner(-5, 5);
    corner(-5, 0);
    pen.fill();
  }

  disc(pen, disc) {
    pen.beginPath();
    pen.arc(...this.nodePlace(disc.node), this.radius(disc), 0, 2 * Math.PI);
    pen.fillStyle = disc.colour;
    pen.fill();
    pen.lineWidth = this.roads.large ? 0.4 : 1;
    pen.strokeStyle = "rgb(29 39 51 / 45%)";
    pen.stroke();
  }

  radius(disc) {
    return Math.max(disc.radius * Math.min(this.zoom ** 0.5, 4), 1.5);
  }

  /** The picture's labels, then the names of places. One that would cover another is left out. */
  write(pen) {
    const taken = [];
    const claim = (x, y, width) => {
      const inside = x > width / 2 && x < this.frame.clientWidth - width / 2;
      const clash = taken.some(([u, v, w]) => Math.abs(u - x) < (w + width) / 2 && Math.abs(v - y) < 17);
      return inside && y > 8 && y < this.frame.clientHeight - 8 && !clash && taken.push([x, y, width]);
    };
    pen.textAlign = "center";
    pen.textBaseline = "middle";
    pen.font = `600 11.5px ${FONT}`;
    for (const { link, text, colour } of this.picture.labels) {
      if (taken.length === MOST_LABELS) break;
      if (!this.isInView(link)) continue;
      const [linkX, linkY, rightX, rightY] = this.along(link, 0.35);
      const width = pen.measureText(text).width + 12;
      const clear = this.offset(link, 0) + 9 * this.boldness;
      const x = linkX + rightX * (clear + width / 2);
      const y = linkY + rightY * (clear + 9);
      if (!claim(x, y, width + 4)) continue;
      pen.beginPath();
      pen.roundRect(x - width / 2, y - 8.5, width, 17, 8.5);
      pen.fillStyle = "#fff";
      pen.fill();
      pen.lineWidth = 1;
      pen.strokeStyle = colour;
      pen.stroke();
      pen.fillStyle = INK;
      pen.fillText(text, x, y + 0.5);
    }
    pen.font = `11px ${FONT}`;
    pen.lineWidth = 3;
    pen.strokeStyle = PAPER;
    pen.fillStyle = "#66717f";
    const radii = new Map(this.picture.discs.map((disc) => [disc.node, this.radius(disc)]));
    for (const node of this.roads.named) {
      const name = shortened(this.roads.nodes[node]);
      const [x, nodeY] = this.nodePlace(node);
      const y = nodeY - 8 - (radii.get(node) ?? 3);
      if (!claim(x, y, pen.measureText(name).width + 6)) continue;
      pen.strokeText(name, x, y);
      pen.fillText(name, x, y);
    }
  }

  nodePlace(node) {
    return this.place(this.roads.places[2 * node], this.roads.places[2 * node + 1]);
  }

  isInView(link) {
    const [left, bottom, right, top] = this.boxes[link];
    const { scale, x, y } = this.view;
    const across = x + scale * right > -MARGIN && x + scale * left < this.canvasWidth + MARGIN;
    return across && y - scale * bottom > -MARGIN && y - scale * top < this.canvasHeight + MARGIN;
  }

  get canvasWidth() {
    return this.canvas.width / (window.devicePixelRatio || 1);
  }

  get canvasHeight() {
    return this.canvas.height / (window.devicePixelRatio || 1);
  }

  /** The canvas's point at a share of a link's length, and the direction to the right there. */
  along(link, share) {
    const line = this.roads.lines[link];
    const length = (at) => Math.hypot(line[at + 2] - line[at], line[at + 3] - line[at + 1]);
    let left = 0;
    for (let at = 0; at + 2 < line.length; at += 2) left += share * length(at);
    let at = 0;
    for (; at + 4 < line.length && left > length(at); at += 2) left -= length(at);
    const east = (line[at + 2] - line[at]) / (length(at) || 1);
    const north = (line[at + 3] - line[at + 1]) / (length(at) || 1);
    return [...this.place(line[at] + left * east, line[at + 1] + left * north), north, east];
  }

  // Pointing

  /** The disc under this point of the canvas, or else the nearest link within reach. */
  find(x, y) {
    const disc = this.picture.discs.findLast((disc) => {
      const [discX, discY] = this.nodePlace(disc.node);
      return Math.hypot(x - discX, y - discY) <= this.radius(disc) + 2;
    });
    if (disc) return { disc };
    const { scale } = this.view;
    const east = (x - this.view.x) / scale;
    const north = (this.view.y - y) / scale;
    let nearest = null;
    let least = REACH / scale;
    this.roads.lines.forEach((line, link) => {
      const normal = this.normals[link];
      const offset = this.offset(link, 3 * this.boldness) / scale;
      for (let at = 0; at + 2 < line.length; at += 2) {
        const distance = toSegment(east - offset * normal[at], north + offset * normal[at + 1], line, at);
        if (distance < least) {
          least = distance;
          nearest = { link };
        }
      }
    });
    return nearest;
  }

  /** Outline a link or a disc, or with null nothing, and tell `onPoint`. */
  point(found, x, y) {
    if (!found && !this.pointed) return;
    this.pointed = found;
    const pen = this.cleared(this.overlay);
    pen.beginPath();
    if (found?.disc) pen.arc(...this.nodePlace(found.disc.node), this.radius(found.disc), 0, 2 * Math.PI);
    else if (found) this.trace(pen, found.link, 3);
    pen.strokeStyle = pen.fillStyle = INK;
    pen.lineWidth = found?.disc ? 2 : 3;
    pen.stroke();
    if (found && !found.disc) this.arrow(pen, found.link, 3);
    this.onPoint(found, x, y);
  }

  listen() {
    const surface = this.overlay;
    const within = (event) => {
      const { left, top } = this.frame.getBoundingClientRect();
      return [event.clientX - left, event.clientY - top];
    };
    const pointAt = (event) => this.point(this.find(...within(event)), ...within(event));
    let held = null;
    surface.addEventListener("pointerdown", (event) => {
      held = within(event);
      pointAt(event);
    });
    surface.addEventListener("pointermove", (event) => {
      if (!held || !event.buttons) return pointAt(event);
      const [x, y] = within(event);
      this.panBy(x - held[0], y - held[1]);
      held = [x, y];
    });
    surface.addEventListener("pointerleave", (event) => {
      held = null;
      if (event.pointerType !== "touch") this.point(null);
    });
    surface.addEventListener("dblclick", (event) => this.zoomBy(ZOOM_STEP, ...within(event)));
    const wheel = (event) => {
      if (event.deltaY > 0 && this.zoom <= 1.001) return; // let the page scroll past the map
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoomBy(Math.exp(-WHEEL_RATE * pixels), ...within(event));
    };
    surface.addEventListener("wheel", wheel, { passive: false });

    const actions = {
      "+": () => this.zoomBy(ZOOM_STEP),
      "=": () => this.zoomBy(ZOOM_STEP),
      "-": () => this.zoomBy(1 / ZOOM_STEP),
      0: () => this.reset(),
      ArrowLeft: () => this.panBy(KEY_PAN, 0),
      ArrowRight: () => this.panBy(-KEY_PAN, 0),
      ArrowUp: () => this.panBy(0, KEY_PAN),
      ArrowDown: () => this.panBy(0, -KEY_PAN),
    };
    surface.addEventListener("keydown", (event) => {
      if (event.ctrlKey || event.metaKey || !Object.hasOwn(actions, event.key)) return;
      event.preventDefault();
      actions[event.key]();
    });
    for (const button of this.frame.querySelectorAll("[data-key]")) {
      button.addEventListener("click", actions[button.dataset.key]);
    }
    let size = [this.frame.clientWidth, this.frame.clientHeight].join();
    new ResizeObserver(() => {
      const now = [this.frame.clientWidth, this.frame.clientHeight].join();
      if (now === size) return;
      size = now;
      this.view = this.fitting(this.whole);
      this.point(null);
      this.draw();
    }).observe(this.frame);
  }
}

/** [left, bottom, right, top] of a flat list of coordinates. */
function boundingBox(points) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  points.forEach((value, at) => {
    const axis = at % 2;
    box[axis] = Math.min(box[axis], value);
    box[axis + 2] = Math.max(box[axis + 2], value);
  });
  return box;
}

/** At each point of a line, the unit step to its right on the canvas, where y runs down. */
function rightNormals(line) {
  const normals = [];
  for (let at = 0; at < line.length; at += 2) {
    const before = Math.max(at - 2, 0);
    const after = Math.min(at + 2, line.length - 2);
    const east = line[after] - line[before];
    const north = line[after + 1] - line[before + 1];
    const length = Math.hypot(east, north) || 1;
    normals.push(north / length, east / length);
  }
  return normals;
}

/** The distance from a point to the segment of a line that starts at this position in it. */
function toSegment(east, north, line, at) {
  const alongEast = line[at + 2] - line[at];
  const alongNorth = line[at + 3] - line[at + 1];
  const toEast = east - line[at];
  const toNorth = north - line[at + 1];
  const projected = (toEast * alongEast + toNorth * alongNorth) / (alongEast ** 2 + alongNorth ** 2 || 1);
  const share = Math.min(Math.max(projected, 0), 1);
  return Math.sqrt((toEast - share * alongEast) ** 2 + (toNorth - share * alongNorth) ** 2);
}

function shortened(name) {
  return name.length <= 20 ? name : `${name.slice(0, 9)}…${name.slice(-9)}`;
}
