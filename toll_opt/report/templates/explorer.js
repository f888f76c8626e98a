// The controls round the map. A user's names reach the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);

/** An element with these children, which may be text. */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

class Explorer {
  constructor(data) {
    this.roads = data.roads;
    this.units = data.units;
    this.schemes = data.schemes;
    for (const scene of this.schemes.flatMap((scheme) => scheme.scenes)) {
      scene.tolls = scene.tolls && spread(scene.tolls, this.roads.links.length);
    }
    byId("explorer").hidden = false;
    this.backdrop = backdrop(this.roads);
    this.map = new RoadMap(byId("map"), this.roads, (found, x, y) => this.explain(found, x, y));
    this.wantedLayer = "tolls";
    this.listen();
    this.pick(0);
  }

  listen() {
    const picker = byId("scheme");
    picker.append(...this.schemes.map((scheme) => new Option(scheme.name)));
    picker.parentElement.hidden = this.schemes.length === 1 && !this.schemes[0].name;
    picker.addEventListener("change", () => this.pick(picker.selectedIndex));
    byId("slider").addEventListener("input", () => this.update());
    byId("refund").addEventListener("change", () => this.update());
    const scenes = this.schemes.flatMap((scheme) => scheme.scenes);
    for (const [key, layer] of Object.entries(LAYERS)) {
      if (!scenes.some((scene) => scene[layer.needs])) continue;
      const button = element("button", "", layer.name);
      button.dataset.layer = key;
      button.addEventListener("click", () => {
        this.wantedLayer = key;
        this.update();
      });
      byId("layers").append(button);
    }
    byId("find").addEventListener("change", (event) => this.find(event.target));
  }

  /** Show a scheme. Its slider stays at the same label if it has one, such as a time of day. */
  pick(position) {
    const label = this.scene?.label;
    this.scheme = this.schemes[position];
    const { scenes, along, start } = this.scheme;
    const same = scenes.findIndex((scene) => scene.label === label);
    const slider = byId("slider");
    slider.max = scenes.length - 1;
    slider.value = same < 0 ? start : same;
    byId("along").textContent = along;
    byId("scrubber").hidden = scenes.length === 1;
    this.update();
  }

  update() {
    const { scenes } = this.scheme;
    const position = byId("slider").valueAsNumber;
    const scene = (this.scene = scenes[position]);
    const offered = Object.keys(LAYERS).filter((key) => scene[LAYERS[key].needs]);
    const key = offered.includes(this.wantedLayer) ? this.wantedLayer : offered[0];
    for (const button of byId("layers").children) {
      button.disabled = !offered.includes(button.dataset.layer);
      button.setAttribute("aria-pressed", button.dataset.layer === key);
    }
    byId("refund").parentElement.hidden = key !== "winners";
    const refunded = key === "winners" && byId("refund").checked;
    const layer = LAYERS[key]?.make(scene, scenes, this.roads, this.units, refunded) ?? {};
    const { strokes = [], discs = [], labels = [] } = layer;
    this.map.point(null);
    this.map.show({ strokes: [...this.backdrop, ...strokes], discs, labels });
    this.showLegend(layer);
    this.showList(layer);
    this.showFacts(scene);
    this.showClasses(key === "winners" ? scene.classes : [], refunded);
    this.showCurve(position);
  }

  showLegend({ caption = "", keys = [] }) {
    const entries = keys.map(({ text, width, colour }) => {
      const swatch = element("i", width ? "line" : "dot");
      swatch.style.background = colour;
      if (width) swatch.style.height = `${width}px`;
      return element("span", "", swatch, text);
    });
    byId("legend").replaceChildren(element("b", "", caption), ...entries);
  }

  showList({ listTitle = "", list = [] }) {
    const rows = list.map(({ link, disc, text }) => {
      const name = disc ? this.roads.nodes[disc.node] : this.roads.links[link];
      const row = element("button", "", element("span", "", name), element("b", "", text));
      row.title = name;
      row.addEventListener("click", () => {
        if (!disc) return this.map.visit(link);
        this.map.reset();
        this.map.point({ disc }, ...this.map.nodePlace(disc.node));
      });
      return row;
    });
    byId("standouts").replaceChildren(...(rows.length ? [element("h3", "", listTitle), ...rows] : []));
  }

  showFacts({ facts }) {
    const entries = facts.map(([name, value, remark]) =>
      element("div", "", element("dt", "", name), element("dd", "", value, element("small", "", remark))),
    );
    byId("facts").replaceChildren(...entries);
  }

  showClasses(classes, refunded) {
    const rows = classes.map((each) => {
      const gain = refunded ? each.refunded : each.gain;
      return element("p", "", element("span", "", each.name), element("b", gain < 0 ? "loss" : "gain", signed(gain)));
    });
    byId("classes").replaceChildren(...(rows.length > 1 ? [element("h3", "", "Gain a trip, by class"), ...rows] : []));
  }

  /** Over the slider, a bar for each scene, as tall as its `height`. */
  showCurve(position) {
    const { scenes, measure } = this.scheme;
    const top = largest([scenes.map((scene) => scene.height)]);
    const bars = scenes.map((scene, at) => {
      const bar = element("i", at === position ? "here" : "");
      bar.style.height = `${Math.max((100 * scene.height) / top, 3)}%`;
      bar.style.left = `${(100 * at) / Math.max(scenes.length - 1, 1)}%`;
      bar.style.width = `min(14px, ${70 / scenes.length}%)`;
      return bar;
    });
    byId("curve").replaceChildren(...bars);
    byId("measure").textContent = measure && `Bars: ${measure}`;
    byId("position").textContent = scenes[position].label;
    byId("slider").setAttribute("aria-valuetext", scenes[position].label);
  }

  /** Go to the link of this id, or else the first whose id holds the text. */
  find(box) {
    const wanted = box.value.trim().toLowerCase();
    const { links } = this.roads;
    let link = links.indexOf(box.value);
    if (link < 0) link = links.findIndex((id) => id.toLowerCase().includes(wanted));
    box.setCustomValidity(link < 0 ? "No link has such an id." : "");
    if (link < 0) box.reportValidity();
    else if (wanted) this.map.visit(link);
  }

  /** The tip beside the pointer. */
  explain(found, x, y) {
    const tip = byId("tip");
    tip.hidden = !found;
    if (!found) return;
    const [title, remark, rows] = found.disc ? this.aboutZone(found.disc) : this.aboutLink(found.link);
    const lines = rows.filter(Boolean).map(([name, value]) => element("p", "", element("span", "", name), value));
    tip.replaceChildren(element("b", "", title), element("small", "", remark), ...lines);
    const frame = byId("map");
    const beside = (at, size, room) => (at + 16 + size < room ? at + 16 : Math.max(at - 16 - size, 4));
    tip.style.left = `${beside(x, tip.offsetWidth, frame.clientWidth)}px`;
    tip.style.top = `${beside(y, tip.offsetHeight, frame.clientHeight)}px`;
  }

  aboutLink(link) {
    const { links, nodes, tails, heads } = this.roads;
    const { tolls, flow, change, slowing } = this.scene;
    const rows = [
      tolls && ["Toll", tolls[link] ? number(tolls[link]) : "free"],
      flow && ["Flow", number(flow[link])],
      change && ["Change in flow", signed(change[link])],
      slowing && ["Time against free flow", `× ${number(slowing[link])}`],
    ];
    return [links[link], `${nodes[tails[link]]} → ${nodes[heads[link]]}`, rows];
  }

  aboutZone({ node, zone }) {
    const { trips, gain, refunded } = this.scene.zones;
    const rows = [
      ["Trips", number(trips[zone])],
      ["Gain a trip", signed(gain[zone])],
      ["After a refund", signed(refunded[zone])],
    ];
    return [this.roads.nodes[node], "Trips that start here", rows];
  }
}

/** A value for every link, from those of the few that have one. */
function spread({ links, values }, size) {
  const all = new Float64Array(size);
  links.forEach((link, at) => (all[link] = values[at]));
  return all;
}

const explorer = new Explorer(JSON.parse(byId("map-data").textContent));
