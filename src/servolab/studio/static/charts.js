// Draws the curves of studio/charts.py with BokehJS. A chart is made when it first comes into view.
"use strict";

// A style's colour is the CSS variable of its name, which the legend uses too.
const STYLES = {
  measured: { width: 1.5 }, command: { width: 1.3 }, model: { width: 2 }, accent: { width: 1.5 },
  predicted: { width: 6, under: true }, members: { width: 1, under: true }, margin: { width: 2, marker: "circle" },
  ghost: { width: 1.6, dash: [5, 3], under: true }, guide: { width: 1, dash: [4, 4], under: true },
  points: { width: 0, marker: "circle" }, critical: { width: 0, marker: "cross" }, band: { fill: true }, range: { span: true }, change: { span: true },
};

const styleOf = (curve) => STYLES[curve.style] ?? { width: 1.6 };
const numbers = (values) => Float64Array.from(values, (value) => value ?? NaN);
const colours = {};
const colour = (name) => (colours[name] ??= getComputedStyle(document.body).getPropertyValue(`--${name}`).trim());

function extent(curves, axis, log) {
  let low = Infinity, high = -Infinity;
  for (const curve of curves) {
    for (const value of curve[axis]) {
      if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  if (low > high) return log ? [0.1, 100] : [0, 1];
  const margin = low === high ? 1 : axis === "y" ? 0.07 * (high - low) : 0;
  return [low - margin, high + margin];
}

class Chart {
  static turns = 0;

  // `dragged` hears of a range that was dragged on a chart marked data-drag. On the others, dragging zooms,
  // and the chart named by data-pair follows.
  constructor(element, dragged) {
    Object.assign(this, { element, dragged, data: { x: "", y: "", curves: [] }, stale: 0 });
    new ResizeObserver(() => (!this.plot || "square" in element.dataset) && this.show(this.data)).observe(element);
  }

  show(data) {
    this.data = data;
    this.stale ||= ++Chart.turns; // its place in the queue
    drawNext();
  }

  build() {
    const { dataset } = this.element, field = (name) => ({ field: name });
    const tool = "drag" in dataset ? new Bokeh.BoxSelectTool({ dimensions: "width", renderers: [] }) : new Bokeh.BoxZoomTool();
    const plot = (this.plot = Bokeh.Plotting.figure({
      sizing_mode: "stretch_both", tools: [tool], toolbar_location: null, outline_line_color: null,
      x_axis_type: "log" in dataset ? "log" : "linear", x_range: new Bokeh.Range1d(), y_range: new Bokeh.Range1d(),
      min_border_left: 58, min_border_right: 14, min_border_top: 4, min_border_bottom: 4, lod_threshold: null,
      stylesheets: [":host, * { outline: none !important; }"],
    }));
    for (const axis of [...plot.xaxes, ...plot.yaxes]) {
      axis.setv({
        axis_line_color: null, major_tick_line_color: null, minor_tick_line_color: null, major_tick_out: 0,
        minor_tick_out: 0, major_label_text_color: colour("faint"), axis_label_text_color: colour("faint"),
        axis_label_text_font_style: "normal", axis_label_text_font_size: "11px", axis_label_standoff: 3,
        axis_label_text_font: "system-ui", major_label_text_font: "system-ui",
      });
    }
    if ("log" in dataset) plot.xaxes[0].formatter = new Bokeh.PrintfTickFormatter({ format: "%g" });
    for (const axis of plot.yaxes) axis.ticker.desired_num_ticks = 4;
    for (const grid of [...plot.xgrids, ...plot.ygrids]) grid.grid_line_color = colour("grid");
    const source = (...names) => new Bokeh.ColumnDataSource({ data: Object.fromEntries(names.map((name) => [name, []])) });
    const [fills, lines, marks] = [source("x", "y", "colour"), source("x", "y", "colour", "width", "dash"), source("x", "y", "marker", "colour")];
    Object.assign(this, { fills, lines, marks });
    const [x, y] = [field("x"), field("y")];
    plot.patches({ xs: x, ys: y, fill_color: field("colour"), line_color: null, source: fills });
    plot.multi_line({ xs: x, ys: y, line_color: field("colour"), line_width: field("width"), line_dash: field("dash"), line_join: "round", source: lines });
    plot.scatter({ x, y, marker: field("marker"), size: 6, color: field("colour"), source: marks });
    plot.on_event("selectiongeometry", ({ geometry, final }) => final && this.dragged(geometry.x0, geometry.x1));
    const pair = () => [this, charts[dataset.pair]].filter((chart) => chart?.plot);
    plot.on_event("rangesupdate", ({ x0, x1 }) => pair()[1]?.plot.x_range.setv({ start: x0, end: x1 }));
    this.element.ondblclick = () => ("drag" in dataset ? this.dragged(null, null) : pair().forEach((chart) => chart.draw()));
    Bokeh.Plotting.show(plot, this.element.querySelector(".plot"));
  }

  draw() {
    if (!this.plot) this.build();
    this.stale = 0;
    const { data, plot, element } = this;
    const curves = data.curves.map((curve) => ({ ...curve, ...styleOf(curve), x: numbers(curve.x), y: numbers(curve.y) }));
    const [bottom, top] = data.ylim ?? extent(curves, "y");
    const half = ((top - bottom) * (element.offsetWidth - 72)) / (element.offsetHeight - 72) / 2;
    const [start, end] = "square" in element.dataset ? [-0.7 - half, -0.7 + half] : data.xlim ?? extent(curves, "x", "log" in element.dataset);
    for (const curve of curves.filter((each) => each.span)) {
      const [left, right] = curve.x;
      Object.assign(curve, { x: [left, left, right, right], y: [bottom, top, top, bottom], fill: left < right, width: 1.5 });
    }
    const columns = (some, ...names) => Object.fromEntries(
      names.map((name) => [name, some.map((curve) => (name === "colour" ? colour(curve.style) : curve[name] ?? []))]));
    const strokes = curves.filter((curve) => !curve.fill && curve.width).sort((one, other) => !one.under - !other.under);
    this.fills.data = columns(curves.filter((curve) => curve.fill), "x", "y", "colour");
    this.lines.data = columns(strokes, "x", "y", "colour", "width", "dash");
    const marks = curves.flatMap(({ x, y, marker, style }) => (marker ? [...x].map((_, k) => ({ x: x[k], y: y[k], marker, style })) : []));
    this.marks.data = columns(marks, "x", "y", "marker", "colour");
    plot.x_range.setv({ start, end });
    plot.y_range.setv({ start: bottom, end: top });
    [plot.xaxes[0].axis_label, plot.yaxes[0].axis_label] = [data.x || null, data.y || null];
    element.classList.toggle("empty", !curves.length);
    element.querySelector(".legend").replaceChildren(...curves.filter((curve) => curve.label).map((curve) => {
      const entry = document.createElement("span"), key = document.createElement("i");
      key.className = `key ${curve.style}`;
      key.style.background = colour(curve.style);
      entry.append(key, curve.label);
      return entry;
    }));
  }
}

const charts = {};
let nextFrame = null;

// One chart or pair a frame, so that the page can tell a run that it is alive between two of them.
function drawNext() {
  nextFrame ??= requestAnimationFrame(() => {
    nextFrame = null;
    const due = Object.values(charts).filter((chart) => chart.stale && !chart.element.closest("[hidden]"));
    const [first] = due.sort((one, other) => one.stale - other.stale);
    for (const chart of due) if (chart === first || (chart.plot && chart.element.id === first.element.dataset.pair)) chart.draw();
    if (due.length > 1) drawNext();
  });
}
