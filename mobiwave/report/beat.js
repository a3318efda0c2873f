// A record's modelled beat, drawn from the parameters that models.py packs.

const WAVES = ["P", "Q", "R", "S", "T"];
const TURN = 2 * Math.PI;
const POINTS_PER_BEAT = 600;
const PANEL = { width: 300, height: 190, foot: 18 };

let unzippedModels;

// The models are most of the page, so they are unzipped only when the first record is opened.
async function modelOf(index) {
  if (!unzippedModels) {
    const text = atob(byId("models").textContent);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) {
      bytes[i] = text.charCodeAt(i);
    }
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    unzippedModels = new Response(stream).json();
  }
  const model = (await unzippedModels)[index];
  return model && unpack(model);
}

function unpack([segment, names, timings, shapes]) {
  const leads = names.map(([name, unit, step], lead) => {
    const [start, period, ...timing] = timings[lead] ?? timings[0];
    const waves = WAVES.map((label, k) => ({
      label,
      centre: timing[k],
      width: timing[5 + k],
      omega: timing[10 + k],
      height: step * shapes[lead][k],
      skew: step * shapes[lead][5 + k],
    }));
    const decimals = Math.max(0, Math.round(-Math.log10(step)));
    return { name, unit, decimals, start, period, waves: waves.filter(({ width }) => width) };
  });
  return { segment, leads };
}

// A Möbius wave less its level of rest, at a time from the QRS onset, as in features.py.
function waveAt({ centre, width, omega, height, skew }, ms) {
  const u = Math.tan(((ms - centre) * 2 * Math.atan(omega)) / width) / omega;
  return (height + skew * u) / (1 + u * u);
}

function drawModel(parent, leads, isQrsOnly) {
  const [start, stop] = isQrsOnly ? data.qrsSpanMs : [leads[0].start, leads[0].start + leads[0].period];
  const times = Array.from({ length: POINTS_PER_BEAT }, (_, i) => start + ((stop - start) * i) / POINTS_PER_BEAT);
  const panels = leads.map(({ name, unit, waves }) => {
    const sumAt = (ms) => waves.reduce((sum, wave) => sum + waveAt(wave, ms), 0);
    const level = sumAt(data.isoelectricMs);
    const lines = waves.map((wave) => ({ kind: `wave ${wave.label}`, values: times.map((ms) => waveAt(wave, ms)) }));
    return { name, unit, lines: [...lines, { kind: "model", values: times.map((ms) => sumAt(ms) - level) }] };
  });
  drawLeads(parent, times, panels);
}

function addSvg(parent, tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  element.textContent = text;
  parent.append(element);
  return element;
}

// The smallest of 1, 2, 5, 10, 20, ... times a power of ten that is at least `least`.
function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return Number(([1, 2, 5, 10].find((step) => step * decade >= least) * decade).toPrecision(1));
}

function multiples(step, from, to) {
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, i) => (first + i) * step);
}

// Each panel is a lead with its `lines`. A line that also has `lower` values is a band.
// Leads of one unit share their scale.
function drawLeads(parent, times, panels) {
  parent.replaceChildren();
  const grid = add(parent, "div", "", panels.length === 12 ? "leads twelve" : "leads");
  const limits = panels.map(({ lines }) => {
    const values = lines.flatMap((line) => [...line.values, ...(line.lower ?? [])]);
    return [Math.min(0, ...values), Math.max(0, ...values)];
  });
  const [start, stop] = [times[0], times.at(-1)];
  const stepMs = roundStep((stop - start) / 14);
  const steps = new Map();
  panels.forEach(({ name, unit, lines }, index) => {
    const spans = limits.filter((_, i) => panels[i].unit === unit).map(([low, high]) => high - low);
    const span = 1.06 * Math.max(...spans) || 1;
    const top = (limits[index][0] + limits[index][1] + span) / 2;
    const [across, down] = [PANEL.width / (stop - start), PANEL.height / span];
    steps.set(unit, roundStep(span / 10));

    const size = `0 0 ${PANEL.width} ${PANEL.height + PANEL.foot}`;
    const svg = addSvg(grid, "svg", { viewBox: size, role: "img", "aria-label": `Lead ${name}` });
    const transform = `matrix(${across} 0 0 ${-down} ${-across * start} ${down * top})`;
    const plot = addSvg(svg, "g", { transform });
    for (const y of multiples(steps.get(unit), top - span, top)) {
      addSvg(plot, "line", { x1: start, x2: stop, y1: y, y2: y, class: y ? "rule" : "zero" });
    }
    for (const x of multiples(stepMs, start, stop)) {
      addSvg(plot, "line", { x1: x, x2: x, y1: top - span, y2: top, class: x ? "rule" : "zero" });
    }
    for (const x of multiples(2 * stepMs, start + stepMs / 2, stop - stepMs / 2)) {
      addSvg(svg, "text", { x: across * (x - start), y: PANEL.height + 14, "text-anchor": "middle" }, x);
    }
    const points = (values) => values.map((value, i) => `${times[i]},${value}`);
    for (const { kind, values, lower } of lines) {
      const outline = [...points(values), ...points(lower ?? []).reverse()].join(" ");
      addSvg(plot, lower ? "polygon" : "polyline", { points: outline, class: kind });
    }
    addSvg(svg, "text", { x: 3, y: 16, class: "lead" }, name);
  });
  const heights = [...steps].map(([unit, step]) => `${step} ${unit}`.trim()).join(" or ");
  add(parent, "p", `Times are in ms from the QRS onset. A box is ${stepMs} ms wide and ${heights} high.`, "aside");
}

function listParameters(table, leads) {
  const headings = ["Lead", "Wave", "Centre (ms)", "Width (ms)", "ω", "Height", "Skew", "A", "Unit"];
  const rows = leads.flatMap(({ name, unit, decimals, waves }) =>
    waves.map(({ label, centre, width, omega, height, skew }) => {
      const sizes = [height, skew, Math.hypot(height, skew) / 2].map((size) => size.toFixed(decimals));
      return [name, label, centre.toFixed(1), width.toFixed(1), omega.toFixed(3), ...sizes, unit];
    }),
  );
  fillTable(table, headings, rows);
}
