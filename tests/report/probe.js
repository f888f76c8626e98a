// Works every control of each report in a frame, as a reader would, and writes down what it saw.

function explore(frame) {
  const page = frame.contentDocument;
  const view = frame.contentWindow;
  const part = (id) => page.getElementById(id);
  const set = (id, key, value, event) => {
    part(id)[key] = value;
    part(id).dispatchEvent(new view.Event(event));
  };
  const [map, surface] = page.querySelectorAll("canvas");
  const tip = () => (part("tip").hidden ? null : part("tip").firstChild.textContent);
  const seen = { schemes: {}, hovered: [] };

  for (const [position, option] of [...part("scheme").options].entries()) {
    set("scheme", "selectedIndex", position, "change");
    const scheme = (seen.schemes[option.text] = { start: part("position").textContent, steps: [] });
    for (let step = 0; step <= part("slider").max; step++) {
      set("slider", "value", step, "input");
      const layers = {};
      for (const button of part("layers").querySelectorAll("button:enabled")) {
        button.click();
        const rows = [...page.querySelectorAll("#classes p, #standouts button")];
        layers[button.textContent] = rows.map((row) => [...row.children].map((cell) => cell.textContent));
      }
      scheme.steps.push({ label: part("position").textContent, layers });
    }
  }

  set("scheme", "selectedIndex", 0, "change");
  part("layers").querySelector("button:enabled").click();
  const { left, top, width, height } = surface.getBoundingClientRect();
  for (let across = 0; across < width; across += 12) {
    for (const down of [0.3, 0.5, 0.7]) {
      const place = { clientX: left + across, clientY: top + down * height };
      surface.dispatchEvent(new view.PointerEvent("pointermove", place));
      if (tip() && !seen.hovered.includes(tip())) seen.hovered.push(tip());
    }
  }
  const [lastLink] = JSON.parse(part("map-data").textContent).roads.links.slice(-1);
  set("find", "value", lastLink, "change");
  seen.found = tip();

  const press = (key) => page.querySelector(`[data-key="${key}"]`).click();
  const picture = () => map.toDataURL() + map.style.transform;
  press("0");
  const whole = picture();
  press("+");
  seen.zooms = picture() !== whole;
  return seen;
}

onload = () => {
  const found = [...document.querySelectorAll("iframe")].map((frame) => {
    const page = frame.contentDocument;
    const root = page.documentElement;
    const errors = [];
    frame.contentWindow.addEventListener("error", (event) => errors.push(event.message));
    const hasMap = page.getElementById("explorer")?.hidden === false;
    const map = hasMap ? explore(frame) : null;
    page.querySelectorAll("details").forEach((details) => (details.open = true));
    return {
      map,
      errors,
      text: page.body.innerText,
      injected: page.querySelectorAll("[onerror], #injected").length,
      overflow: root.scrollWidth - root.clientWidth,
      requests: frame.contentWindow.performance.getEntriesByType("resource").map((entry) => entry.name),
      images: [...page.images].map((image) => image.naturalWidth > 0),
    };
  });
  document.body.textContent = encodeURIComponent(JSON.stringify(found));
};
