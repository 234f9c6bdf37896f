// Draws one series of one chart with uPlot, on the screen or as a picture.
const data = JSON.parse(document.getElementById("data").textContent);
const DATES = { month: { month: "short", year: "numeric" }, year: { year: "numeric" } };
const dates = new Intl.DateTimeFormat("en-GB", { ...(DATES[data.unit] ?? { dateStyle: "medium" }), timeZone: "UTC" });
const numbers = new Intl.NumberFormat("en", { maximumSignificantDigits: 12 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });
const periodName = (x) => (data.unit ? dates.format(1000 * x).replace("Sept", "Sep") : `period ${x}`);
const variable = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const SCREEN = { colour: variable, size: 1 };
const PAPER = { colour: (name) => variable(`light-${name}`), size: 2 };
const highest = (values) => values.reduce((most, x) => (x == null ? most : Math.max(most, x)), -Infinity);

// A chart's lines for one series, each with its middle and perhaps its lower and upper limits over all periods.
function viewOf(chart, row) {
  const spread = (start, values) => data.x.map((_, i) => values[i - start] ?? null);
  const lines = chart.lines
    .map((line) => ({ ...line, parts: line.parts.map((part) => spread(line.start, part[row])) }))
    .filter((line) => line.parts[0].some((x) => x != null));
  const first = Math.min(...lines.map((line) => line.start));
  const last = Math.max(...lines.map((line) => line.parts[0].findLastIndex((x) => x != null)));
  const remark = (chart.remarked?.includes(row) ?? true) ? (chart.remark ?? "") : "";
  return { suffix: "", ...chart, remark, lines, first, last, alerts: chart.alerts?.[row] ?? [] };
}

// The counts and estimates set the scale. A forecast or a band that goes far beyond them is cut.
function scaleOf(view, [from, to]) {
  const within = (parts) => parts.flatMap((part) => part.slice(from, to + 1));
  const all = within(view.lines.flatMap((line) => line.parts));
  const firm = within(view.lines.filter((line) => line.kind !== "forecast").map((line) => line.parts[0]));
  const least = 1.15 * (view.threshold ?? 0);
  const ceiling = data.room * (Math.max(highest(firm), view.threshold ?? 0) || 1);
  const only = firm.every((x) => x == null);
  const top = 1.05 * Math.max(least, only ? highest(all) : Math.min(highest(all), ceiling));
  return { bottom: Math.min(0, -highest(all.map((x) => -x))), top: top > 0 ? top : 1, reach: highest(all) };
}

function cutNote(view, range) {
  const { top, reach } = scaleOf(view, range);
  return reach > top ? `▲ marks where a band is cut; it reaches ${numbers.format(reach)}${view.suffix}.` : "";
}

// The threshold, and a mark over each period whose band is cut.
function annotate(plot, view, range, { colour, size }) {
  const { ctx, bbox } = plot;
  const unit = size * uPlot.pxRatio;
  ctx.save();
  for (const line of view.lines) {
    ctx.fillStyle = colour(line.kind);
    for (let i = range[0]; i <= range[1]; i++) {
      if (!(line.parts.at(-1)[i] > plot.scales.y.max)) continue;
      const x = plot.valToPos(data.x[i], "x", true);
      ctx.fill(new Path2D(`M${x - 4 * unit} ${bbox.top}h${8 * unit}l${-4 * unit} ${-7 * unit}z`));
    }
  }
  if (view.threshold != null) {
    Object.assign(ctx, { strokeStyle: colour("soft"), lineWidth: unit });
    ctx.setLineDash([6 * unit, 6 * unit]);
    ctx.stroke(new Path2D(`M${bbox.left} ${plot.valToPos(view.threshold, "y", true)}h${bbox.width}`));
  }
  ctx.restore();
}

function layersOf(view, { colour, size }) {
  const [columns, series, bands] = [[data.x], [{}], []];
  for (const { kind, parts } of view.lines) {
    const stroke = () => colour(kind);
    // A value between missing ones has no line to lie on.
    const lone = parts[0].flatMap((x, i) => (x != null && parts[0][i - 1] == null && parts[0][i + 1] == null ? [i] : []));
    const points = { show: false, filter: () => (lone.length ? lone : null), size: 5 * size, fill: stroke };
    if (parts.length > 1) bands.push({ series: [columns.length + 2, columns.length + 1], fill: () => `${colour(kind)}40` });
    columns.push(...parts);
    series.push(...parts.map((_, k) => ({ stroke, points, width: k ? 0 : size * (kind === "reported" ? 1.25 : 2) })));
  }
  if (view.alerts.length) {
    columns.push(view.lines[0].parts[0].map((count, i) => (view.alerts.includes(i) ? count : null)));
    const points = { show: true, size: 11 * size, width: 2 * size, fill: "transparent" };
    series.push({ stroke: () => colour("alert"), paths: () => null, points });
  }
  return { columns, series, bands };
}

// `range` gives the first and last periods in view, whenever the plot is drawn.
function plotOf(view, range, look, place, options) {
  const { colour, size } = look;
  const { columns, series, bands } = layersOf(view, look);
  const grid = { stroke: () => colour("line"), width: size };
  const axis = { stroke: () => colour("soft"), grid, ticks: { ...grid, size: 6 * size }, font: `${12 * size}px system-ui, sans-serif` };
  const half = data.x.length > 1 ? (data.x[1] - data.x[0]) / 2 : data.unit ? 86400 : 1;
  const step = data.unit ? 2 * half * 0.9 : 1;
  const across = () => [data.x[range()[0]] - half, data.x[range()[1]] + half];
  const upwards = () => (({ bottom, top }) => [bottom, top])(scaleOf(view, range()));
  const settings = {
    series,
    bands,
    padding: [10 * size, 22 * size, 0, 0],
    legend: { show: false },
    tzDate: (seconds) => uPlot.tzDate(new Date(1000 * seconds), "Etc/UTC"),
    fmtDate: (pattern) => uPlot.fmtDate(pattern.replace("{M}/{D}", "{D} {MMM}")),
    scales: { x: { time: data.unit != null, range: across }, y: { range: upwards } },
    axes: [
      // No tick is finer than a period.
      { ...axis, size: 44 * size, space: (_, __, min, max, width) => Math.max(60 * size, (width * Math.min(step, 86400)) / (max - min)) },
      { ...axis, size: 48 * size, space: 30 * size, values: (_, ticks) => ticks.map((x) => compact.format(x) + view.suffix) },
    ],
    cursor: { show: false },
    ...options,
    hooks: { draw: [(plot) => annotate(plot, view, range(), look)], ...options.hooks },
  };
  return new uPlot(settings, columns, place);
}

function keyOf(view) {
  const key = view.lines.map(({ kind, label }) => ({ kind, label }));
  return view.alerts.length ? [...key, { kind: "alert", label: "alert" }] : key;
}

const bandNote = (view) => (view.lines.some((line) => line.parts.length > 1) ? `Bands are ${data.level} intervals.` : "");

// Dark on white whatever the theme, with its title and key. uPlot draws after the present task, hence the promise.
async function pictureOf(view, range, title) {
  const [width, height, margin] = [1300, 440, 20];
  const plot = plotOf(view, () => range, PAPER, element("div"), { width, height });
  await Promise.resolve();
  const canvas = element("canvas", { width, height: height + 124 });
  const ctx = canvas.getContext("2d");
  const write = (text, x, y, colour, font = "22px") => {
    Object.assign(ctx, { fillStyle: PAPER.colour(colour), font: `${font} system-ui, sans-serif` });
    ctx.fillText(text, x, y, width - x - margin);
    return x + ctx.measureText(text).width + 28;
  };
  ctx.fillStyle = "#fff";
  ctx.fillRect(0, 0, width, canvas.height);
  write(title, margin, 34, "ink", "600 26px");
  ctx.drawImage(plot.ctx.canvas, 0, 48, width, height);
  keyOf(view).reduce((x, { kind, label }) => write(`${kind === "alert" ? "○" : "━"} ${label}`, x, height + 76, kind), margin);
  write(`${bandNote(view)} ${cutNote(view, range)}`.trim(), margin, height + 110, "soft");
  plot.destroy();
  return canvas;
}
