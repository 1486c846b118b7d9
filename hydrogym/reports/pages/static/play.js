// The game's page. The server holds the game: this sends it commands, one at a time, and shows its answers.
"use strict";

const IDLE_POLL_MS = 1000, BUSY_POLL_MS = 120, DOUBLE_CLICK_MS = 200;
const GONE = "The game does not answer. It is saved: run hydrogym play --resume with its file, and this page goes on.";
const waiting = [];
let state = null, view = null, unit = "m3s", isSending = false, sentCount = 0, frame = null, wakePoll = () => {};

const money = (amount) => number(amount, 0);
const exact = (amount) => amount?.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2, signDisplay: "negative" }).replace("-", "−") ?? "–";
const item = (className, text) => element("li", { className }, text);
const charts = new Charts(redraw);
const fix = (column, value) => send({ action: "set", column, value, unit: "units" });
const rows = DATA.controls.map((control, index) => new Row(control, index, { set, complain, fix, look: ({ source, target }) => charts.choose([source, target]) && redraw() }));

function complain(message) {
  Object.assign(byId("error"), { hidden: !message, textContent: message ? message[0].toUpperCase() + message.slice(1) : "" });
}

/** A slider that is dragged sends only its newest value. */
function set(row, value) {
  if (waiting.at(-1)?.row === row) waiting.pop();
  else row.pending++;
  send({ action: "set", column: row.control.column, value, unit: row.unit }, row);
}

async function send(command, row) {
  const refused = ["step", "day"].includes(command.action) && rows.find((each) => each.refusal);
  if (refused) return complain(`${refused.refusal} Correct it, or press Esc to keep the old value.`);
  waiting.push({ command, row });
  document.body.ariaBusy = "true";
  if (isSending) return;
  isSending = true;
  while (waiting.length) {
    const { command, row } = waiting.shift();
    sentCount++;
    const answer = await ask("command", { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ ...command, revision: state.revision }) });
    const refusal = answer ? answer.error : GONE;
    // What was asked after a refused command counted on it.
    for (const each of [{ row }, ...(refusal ? waiting.splice(0) : [])]) if (each.row) each.row.pending--;
    if (answer?.error && answer.revision === state.revision) row?.refuse(refusal);
    complain(refusal);
    if (answer) receive(answer);
  }
  isSending = false;
  redraw();
  wakePoll();
}

async function ask(address, options) {
  try {
    return await (await fetch(address, options)).json();
  } catch {
    return null;
  }
}

async function poll() {
  for (;;) {
    const before = sentCount, answer = isSending ? undefined : await ask(`state?shown=${state?.version ?? ""}`);
    if (answer === null) complain(GONE);
    else if (answer && before === sentCount) {
      if (byId("error").textContent === GONE) complain(null);
      receive(answer);
    }
    await new Promise((wake) => setTimeout((wakePoll = wake), state?.job ? BUSY_POLL_MS : IDLE_POLL_MS));
  }
}

function receive(answer) {
  if (answer.game !== DATA.game) return location.reload();
  if (answer.failure && answer.version !== state?.version) complain(answer.failure);
  state = answer;
  const { job } = state, bar = byId("job").querySelector("progress");
  byId("job").hidden = !job;
  byId("job").querySelector("span").textContent = job ? `${job.label}…` : "";
  if (job?.share_done) bar.value = job.share_done;
  else bar.removeAttribute("value");
  if (!answer.view) return;
  view = answer.view;
  show();
}

function show() {
  const { step, preview, hint, charts: { first, price } } = view, time = CLOCK.edge(step);
  byId("step").textContent = `Step ${step} of ${CLOCK.steps}`;
  byId("time").textContent = `${CLOCK.date(time).slice(0, -5)}, ${CLOCK.hour(time)}`;
  byId("price").textContent = exact(price[step - first]);
  byId("score").textContent = exact(view.score);
  Object.assign(byId("go"), { max: CLOCK.steps, disabled: !view.reached });
  if (!waiting.length) byId("go").value = step;
  const able = { undo: step, restart: step, "take-step": preview, hold: preview, day: preview, ask: preview && !state.job, auto: preview && !state.job };
  for (const [id, can] of Object.entries(able)) byId(id).disabled = !can;
  for (const [id, shown] of Object.entries({ settings: preview, preview, hint, review: !preview, broken: view.broken_rules.length, priced: view.priced_breaches.length })) byId(id).hidden = !shown;
  byId("broken").querySelector("summary").textContent = `Rules broken so far: ${view.broken_rules.length}`;
  byId("broken").querySelector("ul").replaceChildren(...view.broken_rules.map((line) => item("broken", line)));
  byId("priced").querySelector("summary").textContent = `Paid for soft rules so far: ${money(view.soft_penalty)} ${DATA.currency}`;
  byId("priced").querySelector("ul").replaceChildren(...view.priced_breaches.map((line) => item("priced", line)));
  if (preview) showPreview(preview);
  else showReview(view.review);
  if (hint) {
    byId("hint-title").textContent = `Hint from ${hint.planner}`;
    say(byId("reasons"), [...(hint.warning ? [item("broken", hint.warning)] : []), ...hint.reasons.map((reason) => item("", reason))]);
  }
  redraw();
}

/** A live region is read out whenever it is written. */
function say(list, items) {
  if (list.textContent !== items.map((each) => each.textContent).join("")) list.replaceChildren(...items);
}

function showPreview(preview) {
  for (const row of rows) row.show(view, unit);
  byId("rows").style.setProperty("--outcome-width", preview.flows.some((flow) => flow.head_m !== null) ? "12.5em" : "5.5em");
  Object.assign(byId("earnings"), { textContent: `${preview.earnings > 0 ? "+" : ""}${money(preview.earnings)} ${DATA.currency}`, className: preview.earnings < 0 ? "loss" : "" });
  const terms = Object.entries(preview.money).filter(([, amount]) => amount).map(([term, amount]) => `${DATA.money_words[term]} ${money(amount)}`);
  byId("terms").textContent = [`${brief(preview.power_mw)} MW`, ...terms].join(" · ");
  const linesByClass = { broken: preview.broken_rules, priced: preview.priced_breaches, corrected: preview.corrections };
  const notes = Object.entries(linesByClass).flatMap(([className, lines]) => lines.map((line) => item(className, line)));
  byId("standing").hidden = !preview.standing.length;
  say(byId("standing"), preview.standing.map((line) => item("", line)));
  say(byId("notes"), notes.length ? notes : [item("", "Every flow is as you asked, and no rule is broken.")]);
}

function showReview(review) {
  const cell = (className, ...content) => element("td", { className }, ...content), share = review?.gain_share ?? null;
  byId("verdict").textContent = share === null ? "The last step is played" : share < 0 ? "You earned less than run-of-river" : `You gained ${percent(share)} of what the best plan gains over run-of-river`;
  byId("compare").hidden = Boolean(review || state.job);
  byId("lost").hidden = !review?.losses.length;
  const scores = review?.rows ?? [], most = Math.max(...scores.map(({ score }) => score), 1e-9);
  byId("scores").replaceChildren(...scores.map(({ name, score, feasible, penalty, soft_penalty: paid }) => {
    const price = paid ? element("span", { className: "badge warn" }, `soft rules ${money(paid)}`) : "";
    const bar = element("i"), flaw = element("span", { className: "badge bad" }, `penalty ${money(penalty)}`);
    bar.style.width = `${clamp((100 * score) / most, 0, 100)}%`;
    return element("tr", {}, element("th", {}, name, " ", feasible ? price : flaw), cell("figure", `${money(score)} ${DATA.currency}`), cell("", bar));
  }));
  byId("losses").replaceChildren(...(review?.losses ?? []).map(({ step, amount, reason }) => {
    const time = CLOCK.edge(step), title = "Go back to this step";
    const button = element("button", { type: "button", title, onclick: () => send({ action: "go", steps: step }) }, `${CLOCK.date(time).slice(0, 6)} ${CLOCK.hour(time)}`);
    return element("tr", {}, cell("", button), cell("figure", money(-amount)), cell("", reason));
  }));
}

/** The figures are written at once; the pictures follow, once for many answers. */
function redraw() {
  if (!view || frame !== null) return;
  frame = requestAnimationFrame(() => setTimeout(() => {
    frame = null;
    drawRiver(view, charts.chosenLakes);
    charts.draw(view);
    document.body.ariaBusy = String(isSending);
  }));
}

function counted(id, action, mayBeEmpty) {
  const field = byId(id), isEmpty = field.value === "" && !field.validity.badInput;
  if (isEmpty ? !mayBeEmpty : !field.validity.valid) return complain("The number of steps must be a whole number from 1 up.");
  send({ action, steps: isEmpty ? null : field.valueAsNumber, planner: byId("planner").value });
}

function useUnit(chosen) {
  unit = chosen;
  for (const each of ["m3s", "mw"]) byId(`in-${each}`).ariaPressed = String(each === unit);
  show();
}

const BUTTONS = {
  "take-step": () => send({ action: "step" }),
  undo: () => send({ action: "undo" }),
  restart: () => send({ action: "restart" }),
  hold: () => counted("hold-steps", "step", false),
  day: () => send({ action: "day" }),
  ask: () => send({ action: "hint", planner: byId("planner").value }),
  take: () => send({ action: "take" }),
  auto: () => counted("auto-steps", "auto", true),
  stop: () => send({ action: "stop" }),
  compare: () => send({ action: "review" }),
  "in-m3s": () => useUnit("m3s"),
  "in-mw": () => useUnit("mw"),
  help: () => byId("manual").showModal(),
};
const KEYS = { s: "take-step", u: "undo", n: "hold", d: "day", h: "ask", t: "take", a: "auto", escape: "stop", "?": "help" };

for (const [id, act] of Object.entries(BUTTONS)) {
  let last = -Infinity;
  byId(id).onclick = ({ detail, timeStamp }) => {
    // A double click is one command. Only steps and undos are worth repeating quickly.
    const isRepeat = detail > 1 && (timeStamp - last < DOUBLE_CLICK_MS || !["take-step", "undo"].includes(id));
    last = timeStamp;
    if (view && !isRepeat) act();
  };
}

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase(), { target } = event;
  if (!view || event.ctrlKey || event.metaKey || event.altKey || byId("manual").open) return;
  const id = key === "enter" && target.matches(".row [type=range]") ? "take-step" : key === "m" ? `in-${unit === "mw" ? "m3s" : "mw"}` : KEYS[key];
  if (key === "escape") {
    for (const row of rows) row.shown = undefined;
    complain(null);
    show();
  }
  if (id && byId(id).checkVisibility()) {
    // A number that is being typed counts first.
    if (target.type === "number") [target.blur(), target.focus()];
    if (!(event.repeat && isSending)) byId(id).click();
  } else if (key === "r" && view.step < view.reached) send({ action: "go", steps: view.step + 1 });
  else if (/^[1-9]$/.test(key) && target.type !== "number") rows[key - 1]?.slider.focus();
  else return;
  event.preventDefault();
});

byId("go").oninput = ({ target }) => {
  if (waiting.at(-1)?.command.action === "go") waiting.pop();
  send({ action: "go", steps: (target.value = Math.min(target.valueAsNumber, view.reached)) });
};
byId("river").onclick = ({ target }) => {
  const { lake, waterway } = target.closest("[data-lake], [data-waterway]")?.dataset ?? {};
  if (lake) charts.choose([Number(lake)]) && redraw();
  if (waterway) Object.assign(rows[waterway].node, { hidden: false }).querySelector("input").focus();
};
byId("spillways").onchange = show;
byId("error").onclick = () => complain(null);
byId("planner").append(...DATA.planners.map((name) => new Option(name)));
byId("rows").append(...rows.map((row) => row.node));
byId("rows").style.setProperty("--name-width", `${Math.min(Math.max(...DATA.controls.slice(0, -DATA.lakes.length).map(({ name }) => name.length), 10), MOST_LETTERS) * 0.65}em`);
byId("rows").classList.toggle("crowded", DATA.controls.length - DATA.lakes.length > 3);
new ResizeObserver(redraw).observe(byId("charts"));
document.body.ariaBusy = "true";
poll();
