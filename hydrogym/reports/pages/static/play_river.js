// The cascade, with the water running from left to right. It is the reports' layout, turned on its side.
"use strict";

function shape(tag, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children);
  return made;
}

/** Three digits, or all the whole ones. */
const brief = (value) => number(value, Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : 2);
const heightOf = (lake) => (lake.level_m === null ? `${brief(lake.volume_hm3)} hm³` : `${lake.level_m.toFixed(2)} m`);

function cut(name, letters) {
  const all = [...name], half = Math.floor(letters / 2);
  return all.length <= letters ? name : `${all.slice(0, half).join("")}…${all.slice(-half).join("")}`;
}

const RANK_PITCH = 120, OUTLET_MOUTH = 19, LEAST_PITCH = 84, MOST_PITCH = 420, WIDE_PITCH = 170, ONE_LANE = 120, LEAST_SCALE = 0.75, MOST_PIPS = 8, FLOWING = 1e-4;

function drawRiver(view, chosenLakes) {
  const { layout, lakes, controls } = DATA, place = byId("river");
  if (!layout) return place.replaceChildren(element("p", { className: "note" }, "This river is too large to draw."));
  const top = layout.lakes.reduce((least, [, y]) => Math.min(least, y), Infinity);
  const ranks = (layout.height - top) / RANK_PITCH;
  const pitch = clamp((place.clientWidth - 100) / ranks, LEAST_PITCH, MOST_PITCH);
  const sides = [...layout.lakes, ...layout.routes.flatMap((route) => route.slice(1, -1))].map(([x]) => x), side = Math.min(...sides);
  const isWide = pitch >= WIDE_PITCH, roomy = isWide && Math.max(...sides) - side < ONE_LANE, along = pitch / RANK_PITCH;
  const tank = { width: clamp(pitch * 0.5, 46, roomy ? 170 : 90), height: roomy ? 72 : 46 };
  const gaps = layout.lakes.flatMap(([x, y], one) => layout.lakes.slice(0, one).filter(([, other]) => other === y).map(([other]) => Math.abs(other - x)));
  const across = roomy ? 0.62 : Math.max(0.37, (tank.height + 30) / gaps.reduce((least, gap) => Math.min(least, gap), Infinity));
  const at = ([x, y]) => [(y - top) * along + tank.width / 2 + 18, (x - side) * across + (roomy ? 46 : 32)];
  const lowest = Math.max(at([Math.max(...sides), 0])[1] + 8, ...layout.lakes.map((point) => at(point)[1] + tank.height / 2 + 34), ...layout.waterways.map((point) => at(point)[1] + (roomy ? 68 : 52)));
  // A river with many branches shrinks to fit, as far as it can still be read.
  const length = ranks * pitch + tank.width / 2 + 18 + (roomy ? 0 : 14), scale = clamp((0.4 * innerHeight - 4) / lowest, LEAST_SCALE, 1);
  const svg = shape("svg", { role: "img", "aria-label": "The cascade", class: roomy ? "roomy" : "", viewBox: `0 0 ${length} ${lowest}`, width: length * scale, height: lowest * scale });
  const line = roomy ? 15 : 12, letters = (room) => Math.floor(room / (roomy ? 8.2 : 7));
  const bank = (lake, [, y], end) => {
    const [x, middle] = at(layout.lakes[lake]), reach = tank.height / 2 - 4;
    return [x + (end * tank.width) / 2, clamp(y, middle - reach, middle + reach)];
  };
  const texts = (x, y, lines) => lines.filter(Boolean).map(([text, name = ""], row) => shape("text", { x, y: y + row * line, class: name }, text));

  controls.forEach((control, index) => {
    const flow = view.preview?.flows[index], m3s = flow?.flow_m3s ?? 0, isOn = Math.abs(m3s) > FLOWING;
    const points = layout.routes[index].map(at);
    points[0] = bank(control.source, points[0], 1);
    if (control.target >= 0) points[points.length - 1] = bank(control.target, points.at(-1), -1);
    const bends = points.slice(1).map(([x, y], from) => {
      const middle = (points[from][0] + x) / 2;
      return `C${middle} ${points[from][1]} ${middle} ${y} ${x} ${y}`;
    });
    const d = `M${points[0].join(" ")}${bends.join("")}`, [x, y] = at(layout.waterways[index]);
    const group = shape("g", { "data-waterway": index, class: `${control.kind} ${m3s < -FLOWING ? "pumping" : ""}` }, shape("title", {}, control.name), shape("path", { d, class: "bed" }));
    const share = Math.min(Math.abs(m3s) / (control.most_m3s || -control.least_m3s || 1), 1);
    if (isOn) group.append(shape("path", { d, class: "stream", "stroke-width": 2 + 4 * share }));
    if (control.kind === "spillway") {
      if (isOn) group.append(...texts(x, y - 6, [[roomy ? `spill ${brief(m3s)} m³/s` : m3s >= 10 ? number(m3s, 0) : brief(m3s)]]));
    } else {
      const name = [cut(control.name, letters(pitch - tank.width)), "label"], still = [control.is_plant ? "off" : "shut"];
      const [amount, unit] = control.is_plant ? [flow?.power_mw, "MW"] : [m3s, "m³/s"];
      let words = isOn ? [[number(amount, 0)], [unit]] : [];
      if (isWide) words = [name, isOn ? [`${brief(amount)} ${unit}`] : still];
      if (roomy && isOn && control.is_plant) words.splice(1, 0, [`${m3s < 0 ? "pumps " : ""}${brief(Math.abs(m3s))} m³/s`]);
      group.append(...sign(control, flow?.units_running ?? 0, x, y, roomy), ...texts(x, y + (roomy ? 30 : 25), words));
    }
    svg.append(group);
  });

  view.lakes.forEach((lake, index) => {
    const [x, y] = at(layout.lakes[index]), { width, height } = tank, after = view.preview?.lakes[index];
    const box = { x: x - width / 2, y: y - height / 2, width, height, rx: 4 }, surface = (fill) => box.y + height * (1 - clamp(fill, 0, 1));
    const group = shape("g", { "data-lake": index, class: chosenLakes.includes(index) && lakes.length > 2 ? "chosen" : "" });
    const inflow = lake.inflow_m3s ? `inflow ${brief(lake.inflow_m3s)} m³/s` : "";
    const transit = lake.transit_hm3 > 1e-6 ? `${brief(lake.transit_hm3)} hm³ on its way` : "";
    group.append(shape("title", {}, [lakes[index].name, heightOf(lake), inflow, transit].filter(Boolean).join("\n")), shape("rect", { ...box, class: "tank" }));
    if (lake.fill !== null) {
      group.append(shape("rect", { ...box, rx: 2, y: surface(lake.fill), height: box.y + height - surface(lake.fill), class: "water" }));
      if (after) group.append(shape("path", { d: `M${box.x + width - 9} ${surface(after.fill)}l9-4v8z`, class: "after" }));
    }
    const fill = lake.fill === null ? (roomy ? "no storage" : "–") : `${number(100 * lake.fill, 0)}%`;
    const change = after && heightOf(after) !== heightOf(lake) && [`→ ${heightOf(after)}`, "inside"];
    const inside = [[fill, "inside label"], roomy && lake.fill !== null && [heightOf(lake), "inside"], roomy && change].filter(Boolean);
    group.append(
      shape("rect", { ...box, class: "rim" }),
      ...texts(x, box.y - 5, [[cut(lakes[index].name, letters(Math.min(pitch, tank.width + 40))), "label"]]),
      ...texts(x, y + 4 - ((inside.length - 1) * line) / 2, inside),
      ...texts(x, box.y + height + line, [roomy && inflow && [inflow], transit && [roomy ? transit : `+${brief(lake.transit_hm3)}`, "transit"]]),
    );
    svg.append(group);
  });

  for (const [x, y] of layout.outlets.map(([x, y]) => at([x, y - OUTLET_MOUTH]))) {
    svg.append(shape("path", { d: `M${x + 3} ${y - 30}q5 6 0 12t0 12 0 12 0 12`, class: "sea" }), ...texts(x + 3, y < 46 ? y + 32 : y - 35, [["outlet"]]));
  }
  const key = [
    ["after", "◂ level after this step"],
    view.lakes.some((lake) => lake.transit_hm3 > 1e-6) && ["transit", "+ hm³ on its way"],
    view.preview?.flows.some((flow, index) => controls[index].kind === "spillway" && flow.flow_m3s > FLOWING) && ["spill", "spill, m³/s"],
  ].filter((entry) => entry && view.preview && !roomy);
  place.replaceChildren(svg, element("p", { className: "key" }, ...key.map(([className, text]) => element("span", { className }, text))));
}

/** A gate, or a power house with a square for each unit. */
function sign(control, running, x, y, roomy) {
  if (!control.is_plant) return [shape("path", { d: `M${x - 8} ${y - 8}v16l16-16v16z`, class: "house" })];
  const pips = Math.min(control.units, MOST_PIPS), lit = Math.ceil((running * pips) / control.units);
  const rows = pips > (roomy ? 4 : 2) ? 2 : 1, columns = Math.ceil(pips / rows), size = roomy ? 12 : columns > 2 ? 6 : 9;
  const width = columns * size + 6, height = rows * size + 6, left = x - width / 2, top = y - height / 2;
  const units = Array.from({ length: pips }, (_, unit) =>
    shape("rect", { x: left + 4 + (unit % columns) * size, y: top + 4 + Math.floor(unit / columns) * size, width: size - 2, height: size - 2, rx: 1.5, class: unit < lit ? "unit on" : "unit" }),
  );
  return [shape("rect", { x: left, y: top, width, height, rx: 4, class: "house" }), ...units];
}
