// The charts of one plan.
"use strict";

const timeCharts = new TimeCharts();

function groupSection({ title, charts, many, legend: sharesLegend }) {
  const header = element("header", {}, element("h2", {}, title));
  if (sharesLegend) {
    const byName = new Map(charts.flatMap(({ series }) => series.map((each) => [each.name, each])));
    header.append(legend([...byName.values()]));
  }
  const figures = element("div", { className: "figures" }, ...charts.map((chart) => timeCharts.add(chart)));
  return element("section", { className: many ? "group many" : "group" }, header, figures);
}

function drawConvergence() {
  const chart = byId("convergence-chart"), { seconds, objective, feasible, upper_bound: bound, currency } = DATA.convergence;
  if (!chart) return;
  const trace = {
    x: seconds, y: objective, mode: "lines+markers", hoverinfo: "text",
    line: { color: feasible ? "#0072b2" : ALARM, shape: "hv", width: 2 },
    marker: { symbol: feasible ? "circle" : "x", size: 6 },
    hovertext: objective.map((value, index) => `${number(value)} ${plain(currency)} after ${duration(seconds[index])}`),
  };
  const bounded = feasible && bound !== null;
  const label = { text: "proven upper bound", textposition: "start", yanchor: "top" };
  draw(chart, [trace], {
    xaxis: axis({ title: { text: "Planning time (s)" }, rangemode: "tozero" }),
    yaxis: axis({ title: { text: `Objective (${plain(currency)})` }, automargin: true, range: valueRange([trace, { y: bounded ? [bound] : [] }], 1e-7) }),
    shapes: bounded ? [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: bound, y1: bound, line: { color: MUTED, width: 1, dash: "dash" }, label }] : [],
  });
}

function drawAll(atOnce) {
  drawConvergence();
  timeCharts.redraw(atOnce);
}

timeCharts.reset(DATA.clock);
byId("charts").append(...DATA.groups.map(groupSection));
drawAll(false);
keepDrawn(drawAll);
