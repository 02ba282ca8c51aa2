// Draws the status page from status.json, rules.json and paths.json, every two seconds.
// Whatever the server sends becomes text nodes, so a name can never turn into markup.

const PATHS_PER_PAGE = 25;
const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const html = (tag, classes, ...children) => filled(document.createElement(tag), {class: classes}, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const note = (...children) => html("p", "note", ...children);
const count = (number) => number.toLocaleString("en");

// Text that the reader has selected, in order to copy it, is left as it is.
function show(id, rows, whenEmpty) {
  const selection = getSelection();
  if (!selection.isCollapsed && byId(id).contains(selection.anchorNode)) return;
  byId(id).replaceChildren(...(rows.length ? rows : [note(whenEmpty)]));
}

function scaled(value, unit) {
  const power = value < 999.5 ? 0 : Math.min(Math.floor(Math.log10(value / 0.9995) / 3), 4);
  return `${Number((value / 1000 ** power).toPrecision(3))} ${["", "k", "M", "G", "T"][power]}${unit}`;
}

function duration(seconds) {
  const [length, unit] = [[86400, "days"], [3600, "h"], [60, "min"]].find(([each]) => seconds >= 2 * each) ?? [1, "s"];
  return `${Math.floor(seconds / length)} ${unit}`;
}

// Each line is [class, path], in a box that is 100 wide and 100 high.
const plot = (label, ...lines) =>
  svg("svg", {class: "plot", viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": label},
      ...lines.map(([colour, d]) => svg("path", {class: colour, d})));
const axis = (...labels) => html("div", "axis", ...labels.map((label) => html("span", "", label)));

function portCard(port, {interval_s: interval}) {
  const minute = 60 / interval;
  const samples = minute * Math.max(1, Math.ceil(port.rx_bytes.length / minute));
  const peak = Math.max(0, ...port.rx_bytes, ...port.tx_bytes);
  const line = (values) => values.map((value, at) =>
    `${at ? "L" : "M"}${(samples - values.length + at) / (samples - 1) * 100} ${98 - value / (peak || 1) * 94}`).join("");
  const rate = (word, bytes, packets) => html("p", word.toLowerCase(),
    `${word} ${scaled(8 * (bytes.at(-1) ?? 0), "bit/s")}, ${scaled(packets.at(-1) ?? 0, "pps")}`);
  return html("div", "port",
    html("p", "", html("span", "name", port.name), " ", html("span", port.link === "up" ? "good" : "bad", port.link), " ",
         html("span", "note", `${port.driver}, MTU ${port.mtu}`)),
    rate("Received", port.rx_bytes, port.rx_packets),
    rate("Sent", port.tx_bytes, port.tx_packets),
    plot("Bits per second, received and sent", ["received", line(port.rx_bytes)], ["sent", line(port.tx_bytes)]),
    axis(`${duration(samples * interval)} ago`, `peak ${scaled(8 * peak, "bit/s")}`, "now"));
}

const dropRow = (drop) => html("div", "row",
  html("div", "", html("code", "name", drop.name), note(drop.meaning)),
  html("div", "", html("p", drop.rate ? "bad" : "", `${scaled(drop.rate, "pps")} now`), note(`${count(drop.total)} in all`)));

// The nodes stand in their order, and each edge is an arc on the left.
function graph(nodes) {
  const [width, step, spine] = [340, 26, 90];
  const heightOf = (name) => (nodes.findIndex((node) => node.name === name) + 0.5) * step;
  const fastest = Math.max(1, ...nodes.map((node) => node.rate));
  const rows = nodes.map(({name, rate, next}) => {
    const y = heightOf(name);
    const arcs = next.map(heightOf).map((to) => {
      const bulge = spine - (to - y === step ? 0 : 1.3 * spine * Math.sqrt(Math.abs(to - y) / step / nodes.length));
      return svg("path", {d: `M${spine} ${y}C${bulge} ${y} ${bulge} ${to} ${spine} ${to}`, "stroke-dasharray": to < y ? 3 : 0});
    });
    return svg("g", {class: rate ? "node busy" : "node"},
      svg("title", {}, next.length ? `${name} leads to ${next.join(", ")}` : name), ...arcs,
      svg("rect", {x: spine + 10, y: y - 10, height: 20, rx: 3, width: (width - spine - 10) * rate / fastest}),
      svg("circle", {cx: spine, cy: y, r: 4}),
      svg("text", {x: spine + 15, y: y + 4}, name),
      svg("text", {class: "rate", x: width - 5, y: y + 4, "text-anchor": "end"}, scaled(rate, "pps")));
  });
  return svg("svg", {viewBox: `0 0 ${width} ${nodes.length * step}`}, ...rows);
}

function ruleRow(rule) {
  const remote = rule.name && rule.remote ? `${rule.name} (${rule.remote})` : rule.name || rule.remote;
  const sides = remote ? `${rule.local || "no address yet"} to ${remote}` : "";
  const warning = rule.error ? [html("p", "bad", `Its name does not resolve: ${rule.error}.`)]
    : rule.hits ? [] : [html("p", "bad", rule.reversed
    ? "Matches only in reverse. Check inside, or swap local and remote." : "No packet has matched this rule yet.")];
  return html("div", "row",
    html("div", "", html("p", "", html("span", "name", `Rule ${rule.rule}`), ` ${sides}`),
         note("inside=", html("bdi", "", rule.inside),
              ["ports", "peer", "apc", "oversize", "quic"].map((key) => `, ${key}=${rule[key]}`).join("")), ...warning),
    html("div", "", html("p", "", `${count(rule.outbound)} outbound`), html("p", "", `${count(rule.inbound)} inbound`)));
}

// A step for each size. The line is red, at the bottom, while the peer was silent.
function sizePlot(history) {
  const span = Math.max(history[0]?.age_s ?? 0, 10);
  const sizes = history.map((change) => change.pmtu).filter(Boolean);
  const [least, most] = [Math.min(...sizes), Math.max(...sizes)];
  const x = (change) => 100 - (change?.age_s ?? 0) / span * 100;
  const y = ({pmtu}) => !pmtu ? 96 : most === least ? 40 : 70 - (pmtu - least) / (most - least) * 60;
  const steps = history.map((change, at) =>
    [change.pmtu ? "received" : "bad", `M${x(change)} ${y(history[at - 1] ?? change)}V${y(change)}H${x(history[at + 1])}`]);
  const words = history.map(({pmtu, age_s: age}) => `${pmtu || "silent"} from ${duration(age)} ago`).join(", ");
  const range = !sizes.length ? "" : least === most ? `${most}` : `${least} to ${most}`;
  return filled(html("div", "history", plot(words, ...steps), axis(`${duration(span)} ago`, range, "now")), {title: words}, []);
}

const STATES = {base: "starting", searching: "searching", search_complete: "search complete", error: "below the base size"};
const SENDING = {
  frag: "larger datagrams are split",
  plain: "datagrams are sent unchanged",
  whole: "the peer cannot reassemble, so nothing is split",
};

function pathRow(path) {
  const end = (address, port) => `${address.includes(":") ? `[${address}]` : address}:${port}`;
  const flow = !path.remote ? `Path ${path.id}`
    : path.remote_port === 0 ? `TCP from ${path.local} to ${path.remote}`
    : `${end(path.local, path.local_port)} to ${end(path.remote, path.remote_port)}`;
  const facts = [STATES[path.state], SENDING[path.sending], path.rtt_ms && `RTT ${Number(path.rtt_ms.toPrecision(2))} ms`,
                 path.vlans?.length && `VLAN ${path.vlans.join(".")}`, path.idle_s >= 5 && `idle for ${duration(path.idle_s)}`];
  const size = path.peer === "silent" ? html("span", "bad", "The peer does not answer") : `MTU ${path.pmtu}`;
  return html("div", "row",
    html("div", "", html("p", "name", flow), html("p", "", size, " ", html("span", "note", facts.filter(Boolean).join(", ")))),
    sizePlot(path.history));
}

class Refusal extends Error {}

async function get(url) {
  const response = await fetch(url, {signal: AbortSignal.timeout(5000)});
  if (!response.ok) throw new Refusal(await response.text());
  return response.json();
}

// What the reader has asked for: an address, and where each page up to this one starts.
let view = {address: "", starts: [0]};

// The server looks at a few thousand paths for each request, so a page may take several.
async function showPaths() {
  const asked = view;
  const rows = [];
  let next = asked.starts.at(-1);
  let whenEmpty = asked.address ? "No path has that address." : "None. A path appears when a flow first sends a large datagram.";
  try {
    while (next !== null && rows.length < PATHS_PER_PAGE && asked === view) {
      const page = await get(`paths.json?from=${next}&address=${encodeURIComponent(asked.address)}`);
      rows.push(...page.rows);
      next = page.next;
    }
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    [whenEmpty, next] = [error.message, null];
  }
  if (asked !== view) return;
  asked.next = rows[PATHS_PER_PAGE]?.id ?? next;
  show("paths", rows.slice(0, PATHS_PER_PAGE).map(pathRow), whenEmpty);
  byId("earlier").hidden = asked.starts.length === 1;
  byId("later").hidden = asked.next === null;
}

function turnTo(address, starts) {
  view = {address, starts};
  getSelection().removeAllRanges();
  showPaths().catch(showStale);
}

let updated = null;

function showStale() {
  document.body.className = "stale";
  byId("stale").hidden = false;
  byId("stale").textContent = `surplus does not answer.${updated ? ` These figures are from ${updated.toLocaleTimeString()}.` : ""}`;
}

async function update() {
  const [status, rules] = await Promise.all([get("status.json"), get("rules.json")]);
  document.title = `surplus ${status.mode} on ${location.host}`;
  byId("summary").textContent = `${status.version}, ${status.mode} mode, up for ${duration(status.uptime_s)}`;
  show("ports", status.ports.map((port) => portCard(port, status)));
  show("graph", [graph(status.nodes)]);
  show("drops", status.drops.sort((a, b) => b.rate - a.rate || b.total - a.total).map(dropRow), "Nothing has been dropped.");
  show("rules", rules.rows.map(ruleRow), "None, so no datagram is changed.");
  const shown = rules.rows.at(-1)?.rule ?? 0;
  byId("more-rules").hidden = rules.rules === shown;
  byId("rule-count").textContent = `These are the first ${count(shown)} of ${count(rules.rules)}.`;
  byId("hidden-addresses").hidden = rules.shows_addresses || !rules.rows.length;
  byId("search").hidden = !rules.shows_addresses;
  byId("paths-section").hidden = !rules.rows.length && !rules.paths_open;
  byId("path-count").textContent = `${count(rules.paths_open)} open, ${count(rules.paths_silent)} in use with a silent peer.`;
  await showPaths();
  updated = new Date();
  document.body.className = "";
  byId("stale").hidden = true;
}

async function keepUpdating() {
  if (!document.hidden || !updated) await update().catch(showStale);
  setTimeout(keepUpdating, 2000);
}

byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  turnTo(byId("address").value.trim(), [0]);
});
byId("address").addEventListener("search", (event) => event.target.value || turnTo("", [0]));
byId("earlier").addEventListener("click", () => view.starts.length > 1 && turnTo(view.address, view.starts.slice(0, -1)));
byId("later").addEventListener("click", () => view.next && turnTo(view.address, [...view.starts, view.next]));
keepUpdating();
