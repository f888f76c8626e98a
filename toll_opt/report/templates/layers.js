// The map's layers. Each turns a scene, as explorer.py writes it, into a picture for the map, a
// legend, and a list of what stands out. All of a scheme's scenes share one scale.

// Blue and vermilion stay apart under every common colour blindness. They are those of the plots.
const WARM = ["#f2b89a", "#e2703a", "#d1451b", "#8f2410"];
const COOL = ["#a9cbe8", "#5a9bd0", "#1f6fb5", "#14507f"];
const JAM = ["#9dbdd8", "#e3c9a0", "#f0a03c", "#d1451b", "#6b1010"];
const ROAD = "#c9c9c4";
const NEUTRAL = "#fbfaf7";
const STEPS = 12; // of width and colour; the links of one step are drawn in one stroke
const WIDEST = 7.5;
const MOST_ARROWS = 30;
const LISTED = 6;
const LEAST_CHANGE = 0.01; // of the largest change in flow: a smaller one is not drawn
const LEAST_JAM = 1.1; // the top of the scale of congestion is no lower

const LAYERS = {
  tolls: {
    name: "Tolls",
    needs: "tolls",
    make(scene, scenes, roads, units) {
      const top = largest(scenes.map((each) => each.tolls));
      const links = ranked(scene.tolls);
      const text = (link) => number(scene.tolls[link]);
      const colour = (link) => (scene.tolls[link] > 0 ? WARM : COOL)[2];
      return {
        strokes: signedStrokes(links, scene.tolls, top, links.length <= MOST_ARROWS),
        labels: links.map((link) => ({ link, text: text(link), colour: colour(link) })),
        caption: links.length ? `Toll, in ${units.tolls}` : "No link is tolled",
        keys: signedKeys(scene.tolls, top, "", "subsidy "),
        listTitle: "Highest tolls",
        list: links.slice(0, LISTED).map((link) => ({ link, text: text(link) })),
      };
    },
  },

  change: {
    name: "Change in flow",
    needs: "change",
    make(scene, scenes, roads, units) {
      const top = largest(scenes.map((each) => each.change));
      const links = ranked(scene.change, LEAST_CHANGE * top);
      return {
        strokes: signedStrokes(links, scene.change, top, false),
        caption: `Change from no toll, in ${units.flow}`,
        keys: signedKeys(scene.change, top, "+", "−"),
        listTitle: "Largest changes in flow",
        list: links.slice(0, LISTED).map((link) => ({ link, text: signed(scene.change[link]) })),
      };
    },
  },

  congestion: {
    name: "Congestion",
    needs: "slowing",
    make(scene, scenes, roads, units) {
      const most = largest(scenes.map((each) => each.flow));
      // The scale ends at the 99th percentile, so that one jam doesn't pale the rest.
      const top = Math.max(LEAST_JAM, ...scenes.map((each) => percentile(each.slowing, 0.99)));
      const links = ranked(scene.slowing).filter((link) => scene.flow[link] > 0);
      const colour = (slowing) => blend(JAM, stepped((slowing - 1) / (top - 1)));
      const look = (link) => ({
        width: 0.8 + WIDEST * stepped(scene.flow[link] / most),
        colour: colour(scene.slowing[link]),
      });
      const times = (slowing) => `× ${number(slowing)}`;
      return {
        strokes: strokesOf(links.toReversed(), look),
        caption: "Travel time against free flow. Width is flow.",
        keys: [1, (1 + top) / 2, top].map((x) => ({ text: times(x), width: 5, colour: colour(x) })),
        listTitle: "Slowest links",
        list: links.slice(0, LISTED).map((link) => ({ link, text: times(scene.slowing[link]) })),
      };
    },
  },

  winners: {
    name: "Winners and losers",
    needs: "zones",
    make(scene, scenes, roads, units, refunded) {
      const gains = (each) => each.zones?.[refunded ? "refunded" : "gain"];
      const top = largest(scenes.map(gains));
      const { nodes, trips } = scene.zones;
      const gain = gains(scene);
      const mostTrips = largest([trips]);
      const widest = Math.min(Math.max(135 / Math.sqrt(nodes.length), 5), 26);
      const colour = (value) => blend([NEUTRAL, ...(value > 0 ? COOL : WARM)], Math.abs(value) / top);
      const discs = nodes.map((node, zone) => ({
        node,
        zone,
        radius: widest * Math.sqrt(trips[zone] / mostTrips),
        colour: colour(gain[zone]),
      }));
      const worstFirst = discs.toSorted((a, b) => gain[a.zone] - gain[b.zone]);
      if (worstFirst.length > LISTED) worstFirst.splice(LISTED / 2, worstFirst.length - LISTED);
      return {
        discs: discs.sort((a, b) => b.radius - a.radius),
        caption: `Gain on a trip from each zone, in ${units.tolls}. Area is trips.`,
        keys: [-top, -top / 2, 0, top / 2, top].map((x) => ({ text: signed(x), colour: colour(x) })),
        listTitle: "Worst and best zones",
        list: worstFirst.map((disc) => ({ disc, text: signed(gain[disc.zone]) })),
      };
    },
  },
};

/** Every road in grey, and the busier the wider, so that the network's shape shows. */
function backdrop(roads) {
  const look = (link) => ({ width: 0.7 + 2.3 * stepped(roads.weights[link] / 100), colour: ROAD });
  return strokesOf([...roads.links.keys()], look);
}

function signedLook(value, top) {
  const size = stepped(Math.sqrt(Math.abs(value) / top));
  return { width: 1 + (WIDEST - 1) * size ** 2, colour: blend((value > 0 ? WARM : COOL).slice(0, 3), size) };
}

/** The largest are drawn last, and so on top. */
function signedStrokes(links, values, top, arrows) {
  return strokesOf(links.toReversed(), (link) => ({ ...signedLook(values[link], top), arrows }));
}

function signedKeys(values, top, plus, minus) {
  const signs = [-1, 1].filter((sign) => values.some((value) => sign * value > 0));
  const shown = signs.flatMap((sign) => [0.2 * sign * top, sign * top]).sort((a, b) => a - b);
  return shown.map((x) => ({ text: (x > 0 ? plus : minus) + number(Math.abs(x)), ...signedLook(x, top) }));
}

/** One stroke for all the links that look the same, in the order in which the looks first occur. */
function strokesOf(links, lookOf) {
  const strokes = new Map();
  for (const link of links) {
    const look = lookOf(link);
    const key = look.width + look.colour;
    if (!strokes.has(key)) strokes.set(key, { ...look, links: [] });
    strokes.get(key).links.push(link);
  }
  return [...strokes.values()];
}

/** The positions of the values larger in size than `least`, the largest first. */
function ranked(values, least = 0) {
  const size = (at) => Math.abs(values[at]);
  return [...values.keys()].filter((at) => size(at) > least).sort((a, b) => size(b) - size(a));
}

/** The largest size in any of these lists, of which some may be missing; 1 if all are zero. */
function largest(lists) {
  let top = 0;
  for (const list of lists) for (const value of list ?? []) top = Math.max(top, Math.abs(value));
  return top || 1;
}

const sortedCopies = new WeakMap();

function percentile(values, share) {
  if (!values) return 0;
  if (!sortedCopies.has(values)) sortedCopies.set(values, Float32Array.from(values).sort());
  return sortedCopies.get(values)[Math.ceil(share * (values.length - 1))];
}

function stepped(share) {
  return Math.round(STEPS * Math.min(Math.max(share, 0), 1)) / STEPS;
}

/** The colour at a share of the way through evenly spaced ones. */
function blend(colours, share) {
  const position = Math.min(share, 1) * (colours.length - 1);
  const from = Math.min(Math.floor(position), colours.length - 2);
  const channel = (colour, at) => parseInt(colour.slice(at, at + 2), 16);
  const mixed = [1, 3, 5].map((at) => {
    const start = channel(colours[from], at);
    return Math.round(start + (position - from) * (channel(colours[from + 1], at) - start));
  });
  return `rgb(${mixed.join(" ")})`;
}

const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

function number(value) {
  return (Math.abs(value) < 1000 ? THREE_DIGITS : WHOLE).format(value + 0).replace("-", "−");
}

function signed(value) {
  return (value > 0 ? "+" : "") + number(value);
}
