// Draws the status page from diagnosis.json, status.json, rules.json and paths.json, every second.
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
const sentence = (text) => `${text.replace(/^(?!surplus)./, (letter) => letter.toUpperCase())}.`;
// Commands stand between backquotes.
const withCode = (text) => text.split("`").map((part, at) => at % 2 ? html("code", "", part) : part);
const roundTrip = (milliseconds) => `${Number(milliseconds.toPrecision(milliseconds < 10 ? 2 : 3))} ms`;

// Changes only the nodes that differ, so the reader's selection lasts for as long as its text is true.
function update(parent, wanted) {
  for (const extra of [...parent.childNodes].slice(wanted.length)) extra.remove();
  wanted.forEach((node, at) => {
    const old = parent.childNodes[at];
    if (!old) parent.append(node);
    else if (old.cloneNode().isEqualNode(node.cloneNode())) update(old, [...node.childNodes]);
    else old.replaceWith(node);
  });
}

const show = (id, rows, whenEmpty) => update(byId(id), rows.length || !whenEmpty ? rows : [note(whenEmpty)]);
const say = (id, text) => show(id, [new Text(text)]);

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

const problemCard = (problem) => filled(html("div", "problem",
  html("p", "name", problem.subject), html("p", "", sentence(problem.finding)),
  html("p", "", html("b", "", "Remedy: "), ...withCode(sentence(problem.remedy)))), {"data-cause": problem.cause}, []);

const PEER_STATES = {
  helping: "helping", not_needed: "needs no help", absent: "absent", stopped: "stopped",
  options_dropped: "options are dropped", unknown: "being greeted",
};

function peerRow(peer, at) {
  const isWorking = ["helping", "not_needed"].includes(peer.state);
  const measured = [peer.pmtu && `MTU ${peer.pmtu}`, peer.rtt_ms && `round trip ${roundTrip(peer.rtt_ms)}`];
  return html("div", "row",
    html("div", "", html("p", "", html("span", "name", peer.address ?? `Peer ${at + 1}`), " ",
                         html("span", peer.problem ? "bad" : isWorking ? "good" : "",
                              peer.problem && isWorking ? "has flows that get no help" : PEER_STATES[peer.state])),
         note(...withCode(sentence(peer.hint)))),
    html("div", "figures", html("p", "", measured.filter(Boolean).join(", ")),
         html("p", "", `Helped ${count(peer.helped_out)} out, ${count(peer.helped_in)} in`)));
}

const lossRow = (loss) => html("div", "row",
  html("div", "", html("code", "name", loss.name), note(sentence(loss.meaning))),
  html("div", "", html("p", loss.last_minute ? "bad" : "", `${count(loss.last_minute)} in the last minute`),
       note(`${count(loss.total)} in all`)));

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
    : rule.hits ? [] : [html("p", "", `No packet has matched it yet${rule.reversed ? ", except in reverse" : ""}.`)];
  return html("div", "row",
    html("div", "", html("p", "", html("span", "name", `Rule ${rule.rule}`), ` ${sides}`),
         note("inside=", html("bdi", "", rule.inside),
              ["ports", "peer", "apc", "oversize", "quic", "wrap"].map((key) => `, ${key}=${rule[key]}`).join("")), ...warning),
    html("div", "", html("p", "", `${count(rule.outbound)} outbound`), html("p", "", `${count(rule.inbound)} inbound`)));
}

// A step for each size. The line is red, at the bottom, while the peer was silent.
function sizePlot(history) {
  const span = Math.max(history[0]?.age_s ?? 0, 10);
  const sizes = history.map((step) => step.pmtu).filter(Boolean);
  const [least, most] = [Math.min(...sizes), Math.max(...sizes)];
  const x = (step) => 100 - (step?.age_s ?? 0) / span * 100;
  const y = ({pmtu}) => !pmtu ? 96 : most === least ? 40 : 70 - (pmtu - least) / (most - least) * 60;
  const steps = history.map((step, at) =>
    [step.pmtu ? "received" : "bad", `M${x(step)} ${y(history[at - 1] ?? step)}V${y(step)}H${x(history[at + 1])}`]);
  const words = history.map(({pmtu, age_s: age}) => `${pmtu || "silent"} from ${duration(age)} ago`).join(", ");
  const [latest, before] = [sizes.at(-1), sizes.findLast((size) => size !== sizes.at(-1))];
  const change = before ? `${before > latest ? "fell" : "rose"} from ${before} to ${latest}` : `${latest ?? ""}`;
  return filled(html("div", "history", plot(words, ...steps), axis(`${duration(span)} ago`, change, "now")), {title: words}, []);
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
    : `${end(path.local, path.local_port)} to ${end(path.remote, path.remote_port)}`;
  const facts = [STATES[path.state], SENDING[path.sending], path.rtt_ms && `round trip ${roundTrip(path.rtt_ms)}`,
                 path.vlans?.length && `VLAN ${path.vlans.join(".")}`, path.idle_s >= 5 && `idle for ${duration(path.idle_s)}`];
  const size = path.peer === "silent" ? "No answer from the peer:" : `MTU ${path.pmtu}`;
  return html("div", "row",
    html("div", "", html("p", "name", flow), html("p", "", html("span", path.problem ? "bad" : "", size), " ", html("span", "note", facts.filter(Boolean).join(", ")))),
    sizePlot(path.history));
}

class Refusal extends Error {}

async function get(url) {
  const response = await fetch(url, {signal: AbortSignal.timeout(5000)});
  if (!response.ok) throw new Refusal(await response.text());
  return response.json();
}

// What the reader has asked for. Pages count from 0.
let view = {address: "", problems: false, page: 0};

// The server looks at a few thousand paths for each request, so a page may take several.
async function fetchPaths({address, problems, page}) {
  const found = {rows: [], matches: 0};
  for (let from = 0; from !== null;) {
    const part = await get(`paths.json?${new URLSearchParams({
      from, address, problems: Number(problems),
      skip: Math.max(0, page * PATHS_PER_PAGE - found.matches), rows: PATHS_PER_PAGE - found.rows.length})}`);
    found.rows.push(...part.rows);
    found.matches += part.matches;
    from = part.next;
  }
  return found;
}

async function showPaths() {
  const asked = view;
  const {rows, matches, refusal} = await fetchPaths(asked).catch((error) => {
    if (!(error instanceof Refusal)) throw error;
    return {rows: [], matches: 0, refusal: error.message};
  });
  const pages = Math.max(1, Math.ceil(matches / PATHS_PER_PAGE));
  if (asked !== view) return;
  if (asked.page >= pages) return turnTo({page: pages - 1});
  show("paths", rows.map(pathRow), refusal ?? (asked.address || asked.problems
    ? "No path matches." : "None. A path appears when a flow first sends a large datagram."));
  say("path-count", `Page ${count(asked.page + 1)} of ${count(pages)}, ${count(matches)} path${matches === 1 ? "" : "s"}`);
  byId("earlier").disabled = asked.page === 0;
  byId("later").disabled = asked.page + 1 === pages;
}

function turnTo(change) {
  view = {...view, page: 0, ...change};
  return showPaths().catch(showStale);
}

let updated = null;

function showStale() {
  document.title = `No contact: surplus on ${location.host}`;
  document.body.className = "stale";
  byId("stale").hidden = false;
  say("stale", `surplus does not answer.${updated ? ` These figures are from ${updated.toLocaleTimeString()}.` : ""}`);
}

function showDiagnosis({problems, summary, peers, peer_count: allPeers, losses, version, mode, uptime_s: uptime}) {
  const verdict = problems.length ? `${problems.length} problem${problems.length === 1 ? "" : "s"}` : "No problem";
  document.title = `${verdict}: surplus ${mode} on ${location.host}`;
  say("summary", `${version}, ${mode} mode, up for ${duration(uptime)}`);
  say("verdict", verdict);
  byId("verdict").className = problems.length ? "bad" : "good";
  say("doing", summary.join(" "));
  show("problems", problems.map(problemCard));
  show("peers", peers.map(peerRow), "None yet. A peer appears when a packet first matches a rule.");
  byId("more-peers").hidden = allPeers === peers.length;
  say("peer-count", `These are the first ${count(peers.length)} of ${count(allPeers)}, problems first.`);
  show("losses", losses.map(lossRow), "Nothing.");
  byId("host-note").hidden = mode !== "host";
}

function showRules({rows, rules, shows_addresses: showsAddresses, paths_open: openPaths}) {
  const shown = rows.at(-1)?.rule ?? 0;
  show("rules", rows.map(ruleRow), "None, so no datagram is changed.");
  byId("more-rules").hidden = rules === shown;
  say("rule-count", `These are the first ${count(shown)} of ${count(rules)}.`);
  byId("hidden-addresses").hidden = showsAddresses;
  byId("search").hidden = !showsAddresses;
  byId("peers-section").hidden = byId("paths-section").hidden = !rules && !openPaths;
}

async function refresh() {
  const [diagnosis, status, rules] = await Promise.all(["diagnosis.json", "status.json", "rules.json"].map(get));
  showDiagnosis(diagnosis);
  showRules(rules);
  show("ports", status.ports.map((port) => portCard(port, status)));
  show("graph", [graph(status.nodes)]);
  updated = new Date();
  document.body.className = "";
  byId("stale").hidden = true;
  await showPaths();
}

async function keepRefreshing() {
  if (!document.hidden || !updated) await refresh().catch(showStale);
  setTimeout(keepRefreshing, 1000);
}

byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  turnTo({address: byId("address").value.trim()});
});
byId("address").addEventListener("search", (event) => event.target.value || turnTo({address: ""}));
byId("only-problems").addEventListener("change", (event) => turnTo({problems: event.target.checked}));
byId("earlier").addEventListener("click", () => turnTo({page: Math.max(0, view.page - 1)}));
byId("later").addEventListener("click", () => turnTo({page: view.page + 1}));
keepRefreshing();
