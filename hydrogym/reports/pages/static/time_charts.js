// Charts over one clock, which zoom together and say what is under the pointer.
//
// A chart is {title, unit, series, broken?, priced?, range?, size?, legend?, whole?}. With `whole`, its values are counts.
// A series is {name, values, kind, colour, dash?, pattern?, symbol?, unit?}, where the kind is
// "step" (held over each step), "area" (the same, stacked), "end" (at each step's end), "target" (the same, as marks)
// or "backdrop" (a step line on a scale of its own). `broken` lists the steps in which a hard rule is broken,
// and `priced` those in which a soft one is.
"use strict";

const TIME_MARGIN = { l: 60, r: 22, t: 6, b: 24 };
const MOST_STEPS_DRAWN = 800;
const atEnds = (series) => series.kind === "end" || series.kind === "target";
const BREACHES = [
  { key: "broken", name: "rule broken", sign: "✕", badge: "bad", marker: { symbol: "x", color: ALARM, size: 8 } },
  { key: "priced", name: "priced breach", sign: "●", badge: "warn", marker: { symbol: "circle", color: "#b87800", size: 7 } },
];
const breachesIn = (spec) => BREACHES.filter(({ key }) => spec[key]?.length);
const breachBadge = ({ name, sign, badge }) => element("span", { className: `badge ${badge}` }, `${sign} ${name}`);

class TimeCharts {
  constructor() {
    this.charts = [];
    this.waiting = [];
    this.buttons = [...byId("zoom").querySelectorAll("button")];
    for (const button of this.buttons) {
      button.addEventListener("click", () => {
        const [from, to] = this.view, { days, shift } = button.dataset;
        if (shift) this.zoom(from + shift * (to - from), to - from);
        else this.zoom(from, days * DAY);
      });
    }
  }

  /** Forgets the charts so far. The zoom stays if the clock is the same. */
  reset(clock) {
    for (const { chart } of this.charts) Plotly.purge(chart);
    this.charts = [];
    if (this.clock?.start !== clock.start || this.clock?.end !== clock.end) this.view = [clock.start, clock.end];
    this.clock = new Clock(clock);
  }

  add(spec, ...remarks) {
    const chart = element("div", { className: "chart", role: "img", ariaLabel: `${spec.title}, ${spec.unit}` });
    const caption = element("figcaption", {}, element("b", {}, spec.title), element("span", { className: "unit" }, spec.unit), ...remarks);
    caption.append(...breachesIn(spec).map(breachBadge));
    if (spec.legend) caption.append(legend(spec.series));
    const cursor = element("i", { className: "cursor", hidden: true });
    const entry = { spec, chart, cursor };
    chart.addEventListener("pointermove", (event) => this.read(entry, event));
    chart.addEventListener("pointerleave", () => this.stopReading());
    this.charts.push(entry);
    return element("figure", { className: spec.size ?? "" }, caption, element("div", { className: "frame" }, chart, cursor));
  }

  zoom(from, length) {
    const { start, end, step } = this.clock;
    length = Math.min(Math.max(length, 2 * step), end - start);
    from = clamp(from, start, end - length);
    this.view = [from, from + length];
    this.redraw();
  }

  /** Where the drawn periods begin and end, in steps: each step, or local days or longer where those are too many. */
  cut() {
    const { clock, view: [from, to] } = this;
    const first = Math.max(Math.floor(clock.position(from)) - 1, 0);
    const last = Math.min(Math.ceil(clock.position(to)) + 1, clock.steps);
    const fits = (spacing) => (to - from) / spacing <= MOST_STEPS_DRAWN;
    const [spacing, name] = fits(clock.step) ? [] :
      [[HOUR, "hourly"], [DAY, "daily"], [7 * DAY, "weekly"], [MONTH, "monthly"]].find(([each]) => fits(each)) ?? [12 * MONTH, "yearly"];
    const inner = spacing
      ? clock.marks(clock.edge(first), clock.edge(last), spacing).map((time) => Math.round(clock.position(time)))
      : Array.from({ length: last - first }, (_, index) => first + index);
    this.cuts = [...new Set([first, ...inner, last])];
    return name;
  }

  value(series, period) {
    const from = this.cuts[period], to = this.cuts[period + 1];
    if (atEnds(series)) return series.values[to - 1];
    const known = series.values.slice(from, to).filter((value) => value !== null);
    return known.length ? known.reduce((sum, value) => sum + value) / known.length : null;
  }

  /** Charts in sight are drawn first, and the page answers in between. */
  redraw(atOnce = false) {
    const { clock, view: [from, to] } = this, means = this.cut();
    byId("zoom").querySelector("output").replaceChildren(
      `${clock.period(from, to)} · ${clock.zone} `,
      element("span", { className: means ? "badge" : "hint" }, means ? `${means} means and end levels: zoom for steps` : "Drag across a chart to zoom."),
    );
    for (const button of this.buttons) {
      const { days, shift } = button.dataset, whole = clock.end - clock.start;
      if (shift) button.disabled = shift < 0 ? from <= clock.start : to >= clock.end;
      else {
        button.hidden = days < Infinity && (days * DAY >= whole - HOUR || days * DAY < 2 * clock.step);
        button.ariaPressed = Math.abs(Math.min(days * DAY, whole) - (to - from)) < 1;
      }
    }
    const distance = ({ chart }) => Math.abs(chart.getBoundingClientRect().top - innerHeight / 2);
    this.waiting = this.charts.toSorted((one, other) => distance(one) - distance(other));
    clearTimeout(this.timer);
    this.drawWaiting(atOnce);
  }

  drawWaiting(atOnce) {
    const until = performance.now() + 100;
    while (this.waiting.length && (atOnce || performance.now() < until)) this.drawChart(this.waiting.shift());
    document.body.ariaBusy = this.waiting.length > 0;
    if (this.waiting.length) this.timer = setTimeout(() => this.drawWaiting(false));
  }

  drawChart(entry) {
    const { spec, chart } = entry, { clock, view } = this;
    const traces = this.traces(spec), plotWidth = chart.clientWidth - TIME_MARGIN.l - TIME_MARGIN.r;
    const [low, high] = spec.range ?? valueRange(traces), headroom = breachesIn(spec).length ? 0.12 * (high - low) : 0;
    const hidden = { overlaying: "y", visible: false, fixedrange: true };
    draw(chart, traces, {
      margin: TIME_MARGIN,
      hovermode: false,
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      xaxis: axis({ type: "linear", range: [...view], fixedrange: false, zeroline: false, tickangle: 0, ...clock.ticks(...view, plotWidth / 56) }),
      yaxis: axis({ nticks: Math.max(chart.clientHeight / 30, 4), range: [low, high + headroom], ...(spec.whole && { dtick: Math.max(Math.round(high / 3), 1) }) }),
      yaxis2: hidden,
      yaxis3: { ...hidden, range: [0, 1] },
    });
    if (entry.listening) return;
    entry.listening = true;
    chart.on("plotly_relayout", ({ "xaxis.range[0]": from = this.view[0], "xaxis.range[1]": to = this.view[1] }) => {
      const [first, last] = [from, to].map((time) => this.clock.edge(Math.round(this.clock.position(time))));
      this.zoom(first, last - first);
    });
    chart.on("plotly_doubleclick", () => this.zoom(0, Infinity));
  }

  traces(spec) {
    const edges = this.cuts.map((step) => this.clock.edge(step)), ends = edges.slice(1);
    const corners = ends.flatMap((end, period) => [edges[period], end]), twice = (values) => values.flatMap((value) => [value, value]);
    const inSight = (time) => time >= this.view[0] && time <= this.view[1];
    const above = ends.map(() => 0), below = [...above];
    const traces = spec.series.flatMap((series) => {
      const values = ends.map((_, period) => this.value(series, period));
      const trace = { name: plain(series.name), mode: "lines", line: { color: series.colour, dash: series.dash, width: 1.6 } };
      const marks = { mode: "markers", cliponaxis: false, marker: { color: series.colour, symbol: series.symbol ?? "diamond", size: 8 } };
      if (atEnds(series)) {
        const asMarks = series.kind === "target" || ends.length === 1;
        return { ...trace, x: ends, y: values, ...(asMarks && { ...marks, y: values.map((value, period) => (inSight(ends[period]) ? value : null)) }) };
      }
      if (series.kind === "step") return { ...trace, x: corners, y: twice(values) };
      if (series.kind === "backdrop") return { ...trace, x: corners, y: twice(values), yaxis: "y2", line: { color: series.colour, width: 1 } };
      // Generation piles up from zero, and pumping down.
      return [[above, Math.max], [below, Math.min]].flatMap(([pile, part]) => {
        if (pile === below && !values.some((value) => value < 0)) return [];
        const base = twice(pile).reverse();
        values.forEach((value, period) => (pile[period] += part(value, 0)));
        const hatching = { fillpattern: { shape: series.pattern, fgcolor: series.colour, bgcolor: `${series.colour}55`, size: 5, solidity: 0.45 } };
        const outline = { x: [...corners, ...corners.toReversed()], y: [...twice(pile), ...base] };
        return { ...trace, ...outline, fill: "toself", fillcolor: series.colour, line: { width: 0 }, ...(series.pattern && hatching) };
      });
    });
    const breachMarks = breachesIn(spec).toReversed().flatMap(({ key, name, marker }) => {
      const x = ends.flatMap((end, period) => (this.isAmong(spec[key], period) ? (edges[period] + end) / 2 : [])).filter(inSight);
      const outlined = { ...marker, line: { color: "white", width: 0.5 } };
      return x.length ? { name, x, y: x.map(() => 0.94), yaxis: "y3", mode: "markers", cliponaxis: false, marker: outlined } : [];
    });
    return [...traces, ...breachMarks];
  }

  isAmong(steps, period) {
    return steps.some((step) => step >= this.cuts[period] && step < this.cuts[period + 1]);
  }

  /** Plotly's own hover takes the nearest point, which is the wrong step for half of every step. */
  read({ spec, chart }, event) {
    const { clock, view: [from, to] } = this, box = chart.getBoundingClientRect();
    const share = (event.clientX - box.left - TIME_MARGIN.l) / (box.width - TIME_MARGIN.l - TIME_MARGIN.r);
    if (share < 0 || share >= 1) return this.stopReading();
    const period = this.cuts.findLastIndex((step) => step <= clock.position(from + share * (to - from)));
    const rows = spec.series.flatMap((series) => {
      const value = this.value(series, period);
      const figure = `${number(value)} ${series.unit ?? spec.unit}${series.kind === "end" ? " at the end" : ""}`;
      return value === null ? [] : element("div", {}, element("span", {}, sample(series), series.name), element("b", {}, figure));
    });
    rows.push(...breachesIn(spec).filter(({ key }) => this.isAmong(spec[key], period)).map(breachBadge));
    const readout = byId("readout");
    readout.replaceChildren(element("p", {}, clock.period(clock.edge(this.cuts[period]), clock.edge(this.cuts[period + 1]))), ...rows);
    readout.hidden = false;
    const left = event.clientX > innerWidth / 2 ? event.clientX - readout.offsetWidth - 16 : event.clientX + 16;
    readout.style.left = `${clamp(left, 0, innerWidth - readout.offsetWidth)}px`;
    readout.style.top = `${clamp(event.clientY + 16, 0, innerHeight - readout.offsetHeight)}px`;
    for (const { cursor } of this.charts) {
      cursor.hidden = false;
      cursor.style.left = `calc(${TIME_MARGIN.l}px + ${share} * (100% - ${TIME_MARGIN.l + TIME_MARGIN.r}px))`;
    }
  }

  stopReading() {
    for (const shown of [byId("readout"), ...this.charts.map(({ cursor }) => cursor)]) shown.hidden = true;
  }
}

/** A little more than the values span, so that a constant does not fill the chart with its rounding errors. */
function valueRange(traces, rounding = 2e-5) {
  const values = traces.flatMap((trace) => (trace.yaxis ? [] : trace.y)).filter((value) => value !== null);
  const low = values.reduce((least, value) => Math.min(least, value), values[0] ?? 0);
  const high = values.reduce((most, value) => Math.max(most, value), low);
  if (low === 0 && high === 0) return [-0.06, 1];
  const margin = high - low > rounding * Math.abs(high) ? 0.06 * (high - low) : 0.02 * Math.abs(high);
  return [low - margin, high + margin];
}
