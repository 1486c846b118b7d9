// What every chart shares. Users' text reaches the page as text nodes, and Plotly only through `plain`.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
const INK = "#1c2733", MUTED = "#566573", GRID = "#e7ebef", ALARM = "#b3261e";
const byId = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Plotly reads tags and entities in its labels. */
const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function number(value, decimals = Math.abs(value) >= 1e4 ? 0 : Math.abs(value) >= 1 ? 2 : 4) {
  if (!Number.isFinite(value)) return "–";
  return (Number(value.toFixed(decimals)) + 0).toLocaleString("en", { maximumFractionDigits: decimals }).replace("-", "−");
}

const percent = (share) => (Number.isFinite(share) ? `${number(100 * share, 1)}%` : "–");
const duration = (seconds) => (seconds < 1 ? `${number(Number((seconds * 1000).toPrecision(3)))} ms` : `${number(seconds)} s`);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** A sample of how a series is drawn: a block for an area, its mark, or a piece of its line. */
function sample({ colour, dash = "", symbol, kind, pattern }) {
  const shapes = { area: pattern ? "swatch hatched" : "swatch", target: `swatch ${symbol ?? "diamond"}`, marked: `swatch ${symbol}` };
  const mark = element("i", { className: shapes[kind] ?? `stroke ${dash}` });
  mark.style.color = colour;
  return mark;
}

const legend = (series) =>
  element("span", { className: "legend" }, ...series.map((each) => element("span", {}, sample(each), each.name)));

function axis(settings) {
  return { gridcolor: GRID, linecolor: GRID, zerolinecolor: "#b9c3cc", exponentformat: "none", separatethousands: true, fixedrange: true, ...settings };
}

function draw(chart, traces, layout) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 12, color: MUTED };
  const shared = {
    width: chart.clientWidth,
    height: chart.clientHeight,
    font,
    showlegend: false,
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    hovermode: "closest",
    hoverlabel: { bgcolor: "white", bordercolor: MUTED, font: { ...font, color: INK } },
    margin: { l: 64, r: 20, t: 12, b: 44 },
  };
  Plotly.react(chart, traces, { ...shared, ...layout }, { displayModeBar: false, showTips: false, doubleClick: false });
}

/** Draws again when the width changes. Printing waits for nothing, so the page takes paper's width first. */
function keepDrawn(redraw) {
  let width = document.body.clientWidth;
  addEventListener("resize", () => {
    if (width !== (width = document.body.clientWidth)) redraw(false);
  });
  for (const [event, printing] of [["beforeprint", true], ["afterprint", false]]) {
    addEventListener(event, () => {
      document.documentElement.classList.toggle("paper", printing);
      redraw(printing);
    });
  }
}
