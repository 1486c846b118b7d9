// A row for each plant, gate and spillway: a slider, a number field, and what would come of them.
"use strict";

const SLIDER_STEPS = 100, MOST_LETTERS = 19;

/** How many units of one type run: any number, or as the plant chooses. */
function countSelect({ name, column, most }, fix) {
  const options = [new Option("auto", ""), ...Array.from({ length: most + 1 }, (_, count) => new Option(count))];
  const onchange = ({ target }) => fix(column, target.value === "" ? null : Number(target.value));
  return element("select", { ariaLabel: `${name}, units running`, onchange }, ...options);
}

class Row {
  /** `set` is told a value and its unit; `complain` a message; `look` that the row has the focus; `fix` a count of units. */
  constructor(control, index, { set, complain, look, fix }) {
    Object.assign(this, { control, index, unit: "m3s", pending: 0 });
    this.slider = element("input", { type: "range", id: `slider-${index}` });
    this.field = element("input", { type: "number", step: "any" });
    this.unitName = element("span", { className: "unit" });
    this.outcome = element("output", { ariaLive: "off" });
    const label = element("label", { htmlFor: this.slider.id, title: control.name }, cut(control.name, MOST_LETTERS));
    this.slider.ariaLabel = control.name;
    this.node = element("div", { className: `row ${control.kind}` }, label, this.slider, this.field, this.unitName, this.outcome);
    this.counts = DATA.counts.flatMap((count, at) => (count.plant === index ? { ...count, at, select: countSelect(count, fix) } : []));
    const countLabel = ({ name, select }) => element("label", {}, this.counts.length > 1 ? `${cut(name.slice(control.name.length + 1), MOST_LETTERS)} ` : "Units running ", select);
    if (this.counts.length) this.node.append(element("div", { className: "counts" }, ...this.counts.map(countLabel)));
    this.slider.oninput = () => {
      this.refuse(null);
      set(this, (this.field.value = this.snapped(this.slider.valueAsNumber)));
    };
    this.field.onchange = () => {
      const value = this.field.valueAsNumber;
      this.refuse(Number.isFinite(value) ? null : `${control.name} needs a number, such as 12.5.`);
      if (this.refusal) complain(this.refusal);
      else set(this, value);
    };
    // Some browsers drop a comma without a word, which would make 12,5 into 125.
    this.field.onbeforeinput = (event) => {
      if (!event.data?.includes(",")) return;
      event.preventDefault();
      document.execCommand("insertText", false, event.data.replaceAll(",", "."));
    };
    this.node.addEventListener("focusin", () => look(control));
  }

  /** A refused value stays in its field, and holds up the next step until it is mended or dropped. */
  refuse(message) {
    this.refusal = message;
    this.field.ariaInvalid = String(Boolean(message));
  }

  /** A slider's ends are rounded outwards, so that 0 is one of its stops. */
  snapped(value) {
    return clamp(value, ...this.span);
  }

  show(view, unit) {
    const { control, index } = this, setting = view.settings[index], flow = view.preview.flows[index];
    this.unit = control.is_plant ? unit : "m3s";
    const bands = control.is_plant ? view.plants[index][this.unit] : [[0, control.most_m3s]], inMw = this.unit === "mw";
    this.span = inMw ? [Math.min(0, ...bands.flat()), Math.max(0, ...bands.flat())] : [control.least_m3s, control.most_m3s];
    const step = 10 ** Math.round(Math.log10((this.span[1] - this.span[0] || 1) / SLIDER_STEPS));
    const [min, max] = [Math.floor(this.span[0] / step) * step, Math.ceil(this.span[1] / step) * step || (this.span[0] < 0 ? 0 : step)].map((end) => Number(end.toPrecision(12)));
    const place = (value) => `${(100 * (value - min)) / (max - min)}%`;
    const stops = bands.map(([low, high]) => `#dde3e8 0 calc(${place(low)} - 2px), ${low < 0 ? "#009e73" : "#4f9fcf"} 0 calc(${place(high)} + 2px)`);
    this.slider.style.setProperty("--bands", `linear-gradient(90deg, ${[...stops, "#dde3e8 0 100%"].join(", ")})`);
    this.unitName.textContent = inMw ? "MW" : "m³/s";
    this.field.ariaLabel = `${control.name}, ${this.unitName.textContent}`;
    if (!this.pending) {
      const value = setting.unit === this.unit ? setting.value : inMw ? flow.power_mw : flow.requested_m3s;
      Object.assign(this.slider, { min, max, step }).value = value;
      // What is being typed stays, until the setting itself changes.
      if (value !== this.shown || (document.activeElement !== this.field && !this.refusal)) {
        this.field.value = Number(value.toFixed(Math.abs(value) < 100 ? 2 : 1));
        this.refuse(null);
      }
      this.shown = value;
    }
    for (const { at, select } of this.counts) Object.assign(select, { value: view.counts[at] ?? "", className: view.counts[at] === null ? "" : "fixed" });
    this.outcome.replaceChildren(
      element("b", {}, inMw || !control.is_plant ? `${brief(flow.flow_m3s)} m³/s` : `${brief(flow.power_mw)} MW`),
      flow.head_m === null ? "" : ` · head ${flow.head_m.toFixed(1)} m`,
      element("span", { className: "units" }, control.is_plant ? ` · ${flow.units_running}/${control.units} on` : ""),
    );
    this.node.classList.toggle("corrected", Math.abs(flow.flow_m3s - flow.requested_m3s) > FLOWING);
    this.node.hidden = control.kind === "spillway" && !byId("spillways").checked && !setting.value && !this.node.contains(document.activeElement);
  }
}
