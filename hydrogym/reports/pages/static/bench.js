// The benchmark's charts and controls.
"use strict";

const unwanted = new Set();
let scenario, timeCharts;

const chosenWeek = () => scenario.weeks[byId("week").selectedIndex];
const chosenPlanners = () => scenario.ranking.filter((row) => !unwanted.has(row.planner));
const chosenRun = (runs, { planner }) => runs.find((run) => run.planner === planner && String(run.seed) === byId("seed").value);

/** Null where planning had nothing to win in that week. */
function gainShare(week, objective) {
  const { reference_objective: reference, run_of_river_objective: baseline } = week;
  const winnable = reference !== null && baseline !== null && reference - baseline > 1e-9 * Math.abs(reference);
  return winnable ? (objective - baseline) / (reference - baseline) : null;
}

/** Fills a menu with [value, text] pairs, keeping its choice if that is still there. */
function offer(menu, choices) {
  const before = menu.value;
  menu.replaceChildren(...choices.map(([value, text]) => new Option(text, value, false, String(value) === before)));
}

function showScenario(index) {
  scenario = DATA.scenarios[index];
  byId("scenario").selectedIndex = index;
  [...byId("scenarios").children].forEach((tab, each) => (tab.ariaPressed = each === index));
  document.querySelectorAll(".ranking").forEach((ranking, each) => ranking.classList.toggle("unchosen", each !== index));
  offer(byId("week"), scenario.weeks.map(({ week, clock }) => [week, `${week} · ${new Clock(clock).date(clock.start)}`]));
  byId("planners").replaceChildren(...scenario.ranking.map(plannerChip));
  drawValue();
  showWeek();
}

function plannerChip(row) {
  const box = element("input", { type: "checkbox", checked: !unwanted.has(row.planner) });
  box.style.accentColor = row.colour;
  box.addEventListener("change", () => {
    if (!unwanted.delete(row.planner)) unwanted.add(row.planner);
    showWeek();
  });
  return element("label", {}, box, row.planner);
}

function drawValue() {
  const measure = scenario.ranking.some((row) => row.gain_share !== null) ? "gain_share" : "objective";
  const rows = scenario.ranking.filter((row) => row[measure] !== null && row.seconds !== null), chart = byId("value-chart");
  byId("value").hidden = !rows.length;
  if (!rows.length) return;
  byId("value").querySelector("small").textContent = scenario.name;
  const inShares = measure === "gain_share", objectives = rows.map((row) => row.objective);
  const [low, high] = inShares ? scenario.scale : [Math.min(...objectives), Math.max(...objectives)];
  const margin = 0.12 * (high - low || Math.abs(high) || 1), range = [low - margin, high + margin];
  const xaxis = secondsAxis(rows.map((row) => row.seconds), "Planning time of a run");
  const points = rows.map((row) => {
    const y = clamp(row[measure], low, high);
    return {
      y,
      label: y === row[measure] ? row.planner : `${row.planner} (${percent(row.gain_share)}, off the scale)`,
      left: ((logSeconds(row.seconds) - xaxis.range[0]) / (xaxis.range[1] - xaxis.range[0])) * (chart.clientWidth - 84),
      top: ((range[1] - y) / (range[1] - range[0])) * (chart.clientHeight - 56),
    };
  });
  const traces = rows.map((row, index) => {
    const { y } = points[index], reach = (end) => [end === null ? 0 : Math.abs(clamp(end, low, high) - y)];
    return {
      name: plain(row.planner), x: [measurable(row.seconds)], y: [y], mode: "markers", hoverinfo: "text",
      marker: { color: row.colour, size: 11, symbol: row.symbol + (row.failed || row.infeasible ? "-open" : ""), line: { width: 1.5, color: row.colour } },
      error_y: { visible: inShares, array: reach(row.gain_share_high), arrayminus: reach(row.gain_share_low), color: row.colour, thickness: 1.2, width: 3 },
      hovertext: [plain(row.planner), `${inShares ? percent(row.gain_share) : number(row.objective)} in ${duration(row.seconds)}`, `allowed to see: ${plain(row.forecast ?? "–")}`].join("<br>"),
    };
  });
  const annotations = placeLabels(points, chart.clientWidth - 84).map(([ax, ay], index) => ({
    x: logSeconds(rows[index].seconds), y: points[index].y, text: plain(points[index].label), font: { color: INK },
    ax, ay, xanchor: ax > 0 ? "left" : "right", arrowhead: 0, arrowwidth: 0.7, arrowcolor: ay ? MUTED : "rgba(0,0,0,0)", standoff: 7,
  }));
  draw(chart, traces, { xaxis, yaxis: measureAxis(inShares, rows[0].currency, range), annotations });
}

/** An axis for times that differ by powers of ten. */
function secondsAxis(seconds, title) {
  const logs = seconds.map(logSeconds);
  const range = [Math.min(...logs) - 0.25, Math.max(...logs) + 0.25];
  const factors = range[1] - range[0] > 2.5 ? [1] : [1, 2, 5];
  const ticks = [-4, -3, -2, -1, 0, 1, 2, 3, 4, 5].flatMap((power) => factors.map((factor) => factor * 10 ** power));
  return axis({ type: "log", range, tickvals: ticks, ticktext: ticks.map(duration), title: { text: title } });
}

const measurable = (seconds) => Math.max(seconds, 1e-4);
const logSeconds = (seconds) => Math.log10(measurable(seconds));

function measureAxis(inShares, currency, range) {
  const title = { text: inShares ? "Gain share" : `Objective (${plain(currency ?? "")})` };
  return axis({ range, title, automargin: true, tickformat: inShares ? ",.1~%" : "" });
}

/** For each point, the nearest offset in pixels at which its label covers no point and no earlier label. */
function placeLabels(points, width) {
  const taken = points.map(({ left, top }) => [left - 7, left + 7, top]);
  const offsets = [0, -16, 16, 32, 48, 64, 80, 96, 112, 128].flatMap((down) => [[10 + down / 8, down], [-10 - down / 8, down]]);
  return points.map(({ left, top, label }) => {
    const length = 7 * label.length;
    const box = ([right, down]) => (right > 0 ? [left + right, left + right + length, top + down] : [left + right - length, left + right, top + down]);
    const isFree = ([from, to, y]) => from >= 0 && to <= width + 20 && taken.every((other) => to < other[0] || from > other[1] || Math.abs(y - other[2]) >= 14);
    const offset = offsets.find((each) => isFree(box(each))) ?? offsets[0];
    taken.push(box(offset));
    return offset;
  });
}

function showWeek() {
  const week = chosenWeek();
  byId("plans").hidden = !week;
  if (!week) return;
  const seeds = [...new Set([...week.runs, ...week.failures].map((run) => run.seed))].sort((one, other) => one - other);
  offer(byId("seed"), seeds.map((seed) => [seed, seed]));
  byId("seed").parentElement.hidden = seeds.length < 2;
  byId("plans").querySelector("small").textContent = `${scenario.name}, week ${week.week}${seeds.length > 1 ? `, seed ${byId("seed").value}` : ""}`;
  timeCharts.reset(week.clock);
  const price = { name: "price", values: week.price, colour: INK, kind: "step", unit: `${week.currency}/MWh` };
  const powers = week.runs.flatMap((run) => run.power_mw);
  const range = valueRange([{ y: [0, ...powers] }]);
  const figures = chosenPlanners().map((row) => planFigure(week, row, { ...price, kind: "backdrop" }, range));
  const fills = chosenPlanners().flatMap((row) => {
    const values = chosenRun(week.runs, row)?.fill.map((share) => (share === null ? null : 100 * share)) ?? [];
    return values.some((value) => value !== null) ? { ...row, name: row.planner, kind: "end", values } : [];
  });
  if (fills.length) figures.push(timeCharts.add({ title: "Storage in use", unit: "%", series: fills, legend: true, size: "tall" }));
  byId("plan-charts").replaceChildren(timeCharts.add({ title: "Price", unit: price.unit, series: [price] }), ...figures);
  drawConvergence();
  timeCharts.redraw();
}

function planFigure(week, row, price, range) {
  const run = chosenRun(week.runs, row), badge = (kind, text) => element("span", { className: `badge ${kind}` }, text);
  if (!run) {
    const failure = chosenRun(week.failures, row);
    const why = failure ? [badge("bad", "✕ failed"), element("span", { className: "message" }, failure.error)] : [badge("", "not run")];
    return element("figure", { className: "absent" }, element("figcaption", {}, element("b", {}, row.planner), ...why));
  }
  const share = gainShare(week, run.objective);
  const worth = `${number(run.objective)} ${week.currency}${share === null ? "" : ` · gain share ${percent(share)}`}`;
  const series = [{ name: "net power", values: run.power_mw, colour: `${row.colour}b3`, kind: "area" }, price];
  const remarks = [element("span", {}, worth), ...(run.feasible ? [] : [badge("warn", "! infeasible")])];
  return timeCharts.add({ title: row.planner, unit: "MW", series, range, size: "strip" }, ...remarks);
}

function drawConvergence() {
  const week = chosenWeek(), figure = byId("convergence");
  if (!week) return;
  const pairs = chosenPlanners().map((row) => [row, chosenRun(week.runs, row)?.convergence]).filter(([, course]) => course?.seconds.length);
  const drawn = pairs.filter(([, course]) => course.feasible);
  figure.hidden = !drawn.length;
  if (!drawn.length) return;
  const inShares = gainShare(week, 0) !== null, measure = (objective) => (inShares ? gainShare(week, objective) : objective);
  const traces = drawn.map(([row, { seconds, objective }]) => ({
    name: plain(row.planner), x: seconds.map(measurable), y: objective.map(measure), mode: "lines+markers", hoverinfo: "text",
    line: { color: row.colour, dash: row.dash, shape: "hv", width: 2 },
    marker: { symbol: row.symbol, opacity: 1, size: seconds.map((_, index) => (index === seconds.length - 1 ? 11 : 4)), line: { width: 0 } },
    hovertext: objective.map((value, index) => `${plain(row.planner)}<br>${number(value)} ${plain(week.currency)} after ${duration(seconds[index])}`),
  }));
  const shares = [0, 1, ...traces.flatMap((trace) => trace.y)];
  const range = inShares ? [Math.max(Math.min(...shares), scenario.scale[0]) - 0.08, Math.max(...shares) + 0.1] : valueRange(traces);
  const unseen = [
    ...pairs.filter(([, course]) => !course.feasible).map(([row]) => `${row.planner} found no feasible plan.`),
    ...drawn.flatMap(([row], index) => (traces[index].y.at(-1) < range[0] ? `${row.planner} ends below the chart, at ${percent(traces[index].y.at(-1))}.` : [])),
  ];
  figure.querySelector(".note").textContent = ["Only feasible plans are drawn. The large mark is a planner's last.", ...unseen].join(" ");
  figure.querySelector("figcaption").replaceChildren(legend(drawn.map(([row]) => ({ ...row, name: row.planner, kind: "marked" }))));
  draw(byId("convergence-chart"), traces, {
    xaxis: secondsAxis(traces.flatMap((trace) => trace.x), "Planning time"),
    yaxis: measureAxis(inShares, week.currency, range),
  });
}

if (DATA.scenarios.length) {
  timeCharts = new TimeCharts();
  [...byId("scenarios").children].forEach((tab, index) => tab.addEventListener("click", () => showScenario(index)));
  byId("scenario").addEventListener("change", ({ target }) => showScenario(target.selectedIndex));
  for (const menu of ["week", "seed"]) byId(menu).addEventListener("change", showWeek);
  showScenario(0);
  keepDrawn((atOnce) => {
    drawValue();
    drawConvergence();
    if (chosenWeek()) timeCharts.redraw(atOnce);
  });
}
