// Price, power and two lakes' levels, each with its limits and a cursor at now.
"use strict";

const CLOCK = new Clock(DATA.clock), WATER = "#0072b2", OTHER = "#1c2733", ALL_PLANTS = -1;
const PLANTS = DATA.controls.filter((control) => control.is_plant);

class Charts {
  constructor(redraw) {
    const choice = (label, options, value) => {
      const select = element("select", { ariaLabel: label, onchange: redraw }, ...options.map(([index, name]) => new Option(name, index)));
      return Object.assign(select, { value });
    };
    this.plant = choice("Plant in the power chart", [[ALL_PLANTS, "Power"], ...PLANTS.map((plant, index) => [index, plant.name])], ALL_PLANTS);
    const lakes = DATA.lakes.map((lake, index) => [index, lake.name]);
    this.lakes = lakes.slice(0, 2).map(([index]) => choice(`Reservoir in level chart ${index + 1}`, lakes, index));
    this.figures = [element("b", {}, "Price"), this.plant, ...this.lakes].map((title) => {
      const parts = { unit: element("span", { className: "unit" }), key: element("span", { className: "legend" }), chart: element("div", { className: "chart" }) };
      byId("charts").append(element("figure", {}, element("figcaption", {}, title, parts.unit, parts.key), parts.chart));
      return parts;
    });
  }

  get chosenLakes() {
    return this.lakes.map((select) => Number(select.value));
  }

  /** Says whether that changed anything. With only two lakes, both are always shown. */
  choose(lakes) {
    const fresh = lakes.filter((lake) => lake >= 0 && !this.chosenLakes.includes(lake));
    if (fresh.length) lakes.filter((lake) => lake >= 0).forEach((lake, slot) => (this.lakes[slot].value = lake));
    return fresh.length > 0;
  }

  draw(view) {
    const { first, price } = view.charts, [from, to] = [CLOCK.edge(first), CLOCK.edge(first + price.length)];
    const all = [this.price(view), this.power(view), ...this.chosenLakes.map((lake) => this.level(view, lake))];
    all.forEach(({ unit }, index) => (this.figures[index].unit.textContent = unit));
    all.forEach(({ key }, index) => this.figures[index].key.replaceChildren(...legend(key.filter(Boolean)).children));
    const span = (x0, x1, more) => ({ type: "rect", xref: "x", yref: "paper", x0, x1, y0: 0, y1: 1, layer: "below", line: { width: 0 }, ...more });
    const now = CLOCK.edge(view.step);
    const shapes = view.preview
      ? [span(now, CLOCK.edge(view.step + 1), { fillcolor: "#d55e0033" }), span(now, now, { type: "line", layer: "above", line: { color: "#d55e00", width: 1.5 } })]
      : (view.review?.losses ?? []).map(({ step }) => span(CLOCK.edge(step), CLOCK.edge(step + 1), { fillcolor: "#b3261e38" }));
    all.forEach(({ traces, yaxis }, index) => {
      const { chart } = this.figures[index], isLast = index === all.length - 1;
      const xaxis = axis({ range: [from, to], ...CLOCK.ticks(from, to, chart.clientWidth / 70), showticklabels: isLast, zeroline: false });
      draw(chart, traces.filter(Boolean), { xaxis, yaxis: axis({ nticks: 4, ...yaxis }), shapes, margin: { l: 50, r: 12, t: 3, b: isLast ? 20 : 4 } });
    });
  }

  price({ charts: { first, price, pump_price: pumping }, known_until: known }) {
    const split = Math.max(known - first, 0), hidden = split < price.length;
    return {
      unit: `${DATA.currency}/MWh`,
      key: [hidden && { name: "forecast", colour: MUTED, dash: "dot" }, pumping && { name: "pumping", colour: "#009e73" }],
      traces: [
        held(first, price.slice(0, split), { color: INK }),
        hidden && held(first + split, price.slice(split), { color: MUTED, dash: "dot" }),
        pumping && held(first, pumping, { color: "#009e73" }),
      ],
    };
  }

  power({ step, preview, charts: { first, yours, other, max_power_mw: cap, min_power_mw: least, is_load: isLoad } }) {
    const plant = Number(this.plant.value), all = plant === ALL_PLANTS;
    const sum = (rows) => (all ? (rows[0] ?? []).map((_, at) => rows.reduce((total, row) => total + row[at], 0)) : rows[plant]);
    const next = preview && (all ? preview.power_mw : preview.flows[plant].power_mw);
    const area = (colour) => ({ fill: "tozeroy", fillcolor: colour });
    const limits = [cap && { name: isLoad ? "load" : "limit", values: cap, dash: "dash" }, least && !isLoad && { name: "least", values: least, dash: "dot" }].filter((limit) => all && limit);
    return {
      unit: "MW",
      key: [other && { name: "you", colour: "#e69f00", kind: "area" }, other && { name: other.name, colour: OTHER }, ...limits.map(({ name, dash }) => ({ name, colour: ALARM, dash }))],
      yaxis: { rangemode: "tozero" },
      traces: [
        held(yours.first, sum(yours.power_mw), { color: "#c98a00", width: 1 }, area("#e69f0099")),
        preview && held(step, [next], { color: "#d55e00" }, area("#d55e00")),
        other && held(other.first, sum(other.power_mw), { color: OTHER, width: 1 }),
        ...limits.map(({ values, dash }) => held(first, values, { color: ALARM, dash, width: 1 })),
      ],
    };
  }

  level({ step, preview, lakes, charts: { first, limits, yours, other } }, lake) {
    const { low, high, final, least_final: leastFinal, most_final: mostFinal, today } = limits[lake], height = (each) => each.level_m ?? each.volume_hm3;
    const limit = { color: ALARM, dash: "dash", width: 1 }, margin = (Math.max(...high) - Math.min(...low)) * 0.1 || 1;
    const ends = [["end here", final, "diamond"], ["end above", leastFinal, "triangle-up"], ["end below", mostFinal, "triangle-down"]].filter(([, value]) => value !== null);
    const mark = (symbol) => ({ mode: "markers", cliponaxis: false, marker: { symbol, size: 9, color: INK } });
    return {
      unit: DATA.lakes[lake].unit === "m" ? "level, m" : "volume, hm³",
      key: [{ name: "limits", colour: ALARM, dash: "dash" }, today && { name: "by midnight", colour: "#cc79a7", kind: "area" }, ...ends.map(([name, , symbol]) => ({ name, colour: INK, kind: "target", symbol }))],
      yaxis: { range: [Math.min(...low) - margin, Math.max(...high) + margin], zeroline: false },
      traces: [
        joined(first + 1, low, limit),
        joined(first + 1, high, limit),
        other && joined(other.first, other.heights[lake], { color: OTHER, width: 1 }),
        joined(yours.first, yours.heights[lake], { color: WATER, width: 2.2 }),
        preview && joined(step, [lakes[lake], preview.lakes[lake]].map(height), { color: WATER }, { mode: "lines+markers", marker: { size: [0, 7], opacity: 1 } }),
        today && { ...joined(today.edge, [today.low, today.high], { color: "#cc79a7", width: 4 }), x: Array(2).fill(CLOCK.edge(today.edge)), text: ["at least", "at most"], mode: "lines+markers", marker: { symbol: "square", size: 7 } },
        ...ends.map(([, value, symbol]) => first + low.length === CLOCK.steps && joined(CLOCK.steps, [value], {}, mark(symbol))),
      ],
    };
  }
}

/** Values at the steps' edges. */
function joined(first, y, line, more = {}) {
  const x = y.map((_, index) => CLOCK.edge(first + index));
  const text = x.map((time) => `${CLOCK.date(time).slice(0, -5)} ${CLOCK.hour(time)}`);
  return { x, y, text, mode: "lines", line: { width: 1.5, ...line }, hovertemplate: "%{text}: <b>%{y:,.2f}</b><extra></extra>", ...more };
}

/** Values that hold through their steps. */
const held = (first, values, line, more) => joined(first, [...values, ...values.slice(-1)], { shape: "hv", ...line }, more);
