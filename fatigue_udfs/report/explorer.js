// The report's interactive section. A user's text enters the page only as textContent, or through
// `plain` where Plotly would read it as markup.
"use strict";

const NONCE = document.currentScript.nonce;
const BLUE = "#0072b2", RED = "#d55e00", GREY = "#b4bcc6", PAGE_ROWS = 15, MOST_POINTS = 3000, PAPER_PX = 640;
const HEAT = ["#fde9b8", "#fbc570", "#f59a3c", "#e4671f", "#bd3a12", "#85200d", "#450a0a"];
const byId = id => document.getElementById(id);
const plain = text => String(text).replace(/[&<>%]/g, c => `&#${c.charCodeAt(0)};`);
const shown = (value, digits = 3) =>
  value == null ? "-" : value.toLocaleString("en", { maximumSignificantDigits: digits });
const range = count => Array.from({ length: count }, (_, k) => k);

let data, details, cohorts;
const state = { context: 0, cohort: null, search: "", sort: 2, falling: true, page: 0, vehicle: null };

async function unpacked(id) {
  const bytes = Uint8Array.from(atob(byId(id).textContent), c => c.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

/** The loads of the chosen context, from whole steps of their logarithm. */
function loads({ base, step, values }) {
  return values[state.context].map(k => (k == null ? null : base[state.context] * Math.exp(k * step)));
}

function element(tag, properties = {}, children = []) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function cell(tag, value, numeric) {
  const long = (value?.textContent ?? value)?.length > 24;
  return element(tag, { className: numeric ? "n" : long ? "long" : "" }, [value ?? "-"]);
}

/** One of our messages, with what stands between backticks as code. */
const message = text => element("div", { className: "message" },
  text.split("`").map((part, k) => (k % 2 ? element("code", { textContent: part }) : part)));

function fillTable(id, headers, rows, numeric) {
  byId(id).replaceChildren(
    element("thead", {}, [element("tr", {}, headers.map((h, k) => cell("th", h, numeric.includes(k))))]),
    element("tbody", {}, rows.map(row => element("tr", {}, row.map((v, k) => cell("td", v, numeric.includes(k)))))),
  );
  byId(id).hidden = !rows.length;
}

function draw(id, traces, x, y, layout = {}) {
  const axis = (text, more) => ({ title: { text }, automargin: true, gridcolor: "#e6e9ed", zeroline: false, separatethousands: true, exponentformat: "none", ...more });
  byId(id).hidden = !traces.length;
  if (!traces.length) return Plotly.purge(id);
  return Plotly.react(id, traces, {
    height: 320, margin: { l: 10, r: 10, t: 24, b: 10 }, showlegend: false, hovermode: "closest",
    dragmode: matchMedia("(any-pointer: coarse)").matches ? false : "zoom",  // a swipe must scroll the page
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c2530" },
    ...layout, xaxis: axis(x, layout.xaxis), yaxis: axis(y, layout.yaxis),
  }, { responsive: true, displayModeBar: false });
}

const unit = () => data.units[state.context];
const scale = () => data.scales[state.context];
const contextName = (k = state.context) => (data.names[k] ? `${data.names[k]} (${data.contexts[k]})` : data.contexts[k]);
const group = () => (state.cohort ? state.cohort.attribute * data.groupStride + state.cohort.value : -1);
const percent = share => (share == null ? null : `${shown(100 * share, 2)}%`);

function cohortMembers() {
  const all = range(data.vehicles.ids.length);
  if (!state.cohort) return all;
  const { codes } = data.vehicles.attributes[state.cohort.attribute];
  return all.filter(k => codes[k] === state.cohort.value);
}

function drawMagnitudes(members, magnitudes) {
  const attribute = state.cohort && data.vehicles.attributes[state.cohort.attribute];
  const own = attribute && data.objectives.find(({ cohort: [name, value], design_strength }) =>
    name === attribute.name && value === attribute.values[state.cohort.value] && design_strength[state.context]);
  const { design_strength, design_strength_upper } = own || data.objectives[0];
  const [design, bound] = [design_strength, design_strength_upper].map(sizes => sizes[state.context] * scale().factor);
  const known = members.filter(k => magnitudes[k] != null && data.vehicles.km[k] > 0);
  const points = [...known].sort((a, b) => magnitudes[b] - magnitudes[a])
    .filter((_, rank) => rank < MOST_POINTS / 3 || rank % Math.ceil(1.5 * known.length / MOST_POINTS) === 0);
  byId("magnitudes-reading").textContent =
    (design && attribute && !own ? "This cohort has no objective of its own. " : "") +
    (design ? `${own ? "This cohort" : "The whole fleet"} needs ${shown(design)} ${scale().unit} at the best estimate (dashed). Design to ${shown(bound)} ${scale().unit} (dotted). ` : "") +
    `${points.length < known.length ? `${shown(points.length, 9)} of ` : ""}${shown(known.length, 9)} vehicles are drawn. Click one to open it.`;
  const line = (y, dash) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color: RED, dash } });
  return draw("magnitudes", [{
    x: points.map(k => data.vehicles.km[k]), y: points.map(k => magnitudes[k]), customdata: points,
    text: points.map(k => plain(data.vehicles.ids[k])), mode: "markers", marker: { color: BLUE, opacity: 0.7, size: 8 },
    hovertemplate: `%{text}<br>%{y:,.3r} ${plain(scale().unit)}, from %{x:,} km<extra></extra>`,
  }], "Distance recorded (km)", plain(`${scale().meaning} (${scale().unit})`), {
    xaxis: { type: "log", minorloglabels: "complete" }, yaxis: { range: bound ? [0, 1.05 * Math.max(bound, magnitudes[points[0]] || 0)] : undefined },
    shapes: design ? [line(design, "dash"), line(bound, "dot")] : [],
  });
}

function drawOverTime(id, dates, intensities, km) {
  return draw(id, dates.length ? [
    { x: dates, y: km, type: "bar", marker: { color: GREY }, opacity: 0.5, yaxis: "y2", hovertemplate: "%{x}: %{y:,} km<extra></extra>" },
    { x: dates, y: intensities, mode: "lines+markers", line: { color: BLUE }, hovertemplate: `%{x}: %{y:,.3r} ${plain(unit())}<extra></extra>` },
  ] : [], "", `Intensity (${plain(unit())}), line`, {
    xaxis: { type: dates.length < 8 ? "category" : "date" }, yaxis: { rangemode: "tozero" },
    yaxis2: { overlaying: "y", side: "right", tickmode: "auto", showgrid: false, automargin: true, title: { text: "Distance (km), bars" } },
  });
}

function drawTrend() {
  const { trend } = data;
  const rows = trend ? range(trend.dates.length).filter(k => trend.groups[k] === group()) : [];
  const intensities = trend ? loads(trend.intensities) : [];
  byId("trend-reading").textContent = rows.length
    ? `By ${trend.period}. Intensity is the range of one cycle per km that does the same damage.`
    : "No driving here has a date.";
  return drawOverTime("trend", ...[trend?.dates, intensities, trend?.km].map(own => rows.map(k => own[k])));
}

function drawMap() {
  if (!data.places) return byId("map-card").remove();
  const places = data.places.maps[group()] || { cells: [], of: 0, hidden: 0 };
  const outlines = places.cells.map(k => data.places.outlines[k]);
  const centre = (k, axis) => outlines[k].slice(1).reduce((sum, point, _, ring) => sum + point[axis] / ring.length, 0);
  byId("map-reading").textContent =
    `The intensity in ${shown(outlines.length, 9)} of ${shown(places.of, 9)} cells of road, from the vehicles that record their position. ` +
    (outlines.length + places.hidden < places.of ? "These are the most driven. " : "") +
    `A cell is hidden if fewer than ${data.places.least} of these vehicles drove it${places.hidden ? `, as ${shown(places.hidden, 9)} are` : ""}.`;
  const intensities = outlines.length ? loads(places.intensities) : [], cells = range(intensities.length).filter(k => intensities[k]);
  const hardest = places.hardest?.[state.context] || [];
  fillTable("hardest-places", ["Hardest places", "Latitude, longitude", "Share of the damage", "Distance (km)", "Vehicles", `Intensity (${unit()})`],
    hardest.map(([k, share], rank) => [rank + 1, [1, 0].map(axis => centre(k, axis).toFixed(4)).join(", "),
      percent(share), shown(places.km[k]), shown(places.vehicles[k], 9), shown(intensities[k])]), [2, 3, 4, 5]);
  if (!cells.length) return draw("map", []);
  const [low, high] = [Math.min, Math.max].map(f => f(...cells.map(k => intensities[k])));
  const shade = k => Math.min(Math.floor(HEAT.length * (intensities[k] - low) / (high - low || 1)), HEAT.length - 1);
  const middle = axis => cells.map(k => centre(k, axis));
  const fills = HEAT.map((fillcolor, level) => {
    const rings = cells.filter(k => shade(k) === level).flatMap(k => [...outlines[k], [null, null]]);
    return { x: rings.map(p => p[0]), y: rings.map(p => p[1]), mode: "lines", fill: "toself", fillcolor, line: { width: 0.5, color: "white" }, hoverinfo: "skip" };
  });
  const colorscale = HEAT.flatMap((colour, k) => [[k / HEAT.length, colour], [(k + 1) / HEAT.length, colour]]);
  return draw("map", [...fills, {
    x: middle(0), y: middle(1), mode: "markers", customdata: cells.map(k => [intensities[k], places.km[k], places.vehicles[k]]),
    marker: { color: cells.map(k => intensities[k]), colorscale, size: 3, colorbar: { title: { text: plain(unit()) }, thickness: 12, separatethousands: true, exponentformat: "none" } },
    hovertemplate: `%{customdata[0]:,.3r} ${plain(unit())}<br>%{customdata[1]:,} km by %{customdata[2]} vehicles<br>%{y:.4f}, %{x:.4f}<extra></extra>`,
  }], "Longitude", "Latitude", {
    height: 440, yaxis: { scaleanchor: "x", scaleratio: 1 / Math.cos(outlines[0][0][1] * Math.PI / 180) },
    annotations: hardest.map(([k], rank) => ({ x: centre(k, 0), y: centre(k, 1), text: rank + 1, ax: 14, ay: -18, arrowwidth: 1, bgcolor: "white" })),
  });
}

function notesOn(k, magnitude) {
  const { estimated, findings } = data.vehicles;
  return [
    magnitude == null && "no value", estimated[state.context][k] === "1" && "estimate",
    findings[k] && `${findings[k]} finding${findings[k] > 1 ? "s" : ""}`,
  ].filter(Boolean).join(", ");
}

function listVehicles(members, magnitudes) {
  const { ids, km, severity, reach, attributes } = data.vehicles;
  const notes = magnitudes.map((magnitude, k) => notesOn(k, magnitude) || null);
  const columns = [ids, km, severity, magnitudes, notes, ...attributes.map(a => a.codes.map(code => a.values[code]))];
  const keys = columns[state.sort], sign = state.falling ? -1 : 1, wanted = state.search.trim().toLowerCase();
  const matches = k => ids[k].toLowerCase().includes(wanted);
  const listed = members.filter(matches).sort((a, b) =>
    (keys[a] == null) - (keys[b] == null) || sign * ((keys[a] > keys[b]) - (keys[a] < keys[b])));
  const first = state.page * PAGE_ROWS, rows = listed.slice(first, first + PAGE_ROWS);
  const headers = ["Vehicle", "Distance (km)", "Severity", `${scale().meaning} (${scale().unit})`, "Notes", ...attributes.map(a => a.name)];
  const focused = document.activeElement.closest("#vehicle-list button")?.id;
  fillTable("vehicle-list",
    headers.map((text, k) => element("button", {
      id: `sort-${k}`, textContent: text + (k === state.sort ? (state.falling ? " ↓" : " ↑") : ""),
      onclick: () => change({ sort: k, falling: k === state.sort ? !state.falling : k > 0, page: 0 }, false),
    })),
    rows.map(k => [
      element("button", { id: `open-${k}`, textContent: ids[k], onclick: () => open(k) }), shown(km[k], 7),
      severity[k] == null ? null : severity[k].toFixed(2) + (reach[k] == null ? "" : ` ± ${reach[k].toFixed(2)}`),
      shown(magnitudes[k]), notes[k] ?? "", ...columns.slice(5).map(values => values[k]),
    ]), [1, 2, 3]);
  byId(focused)?.focus({ preventScroll: true });
  const { step } = data.vehicles.magnitudes, hidden = wanted ? range(ids.length).filter(matches).length - listed.length : 0;
  byId("vehicle-count").textContent = (listed.length ? `${first + 1} to ${first + rows.length} of ${shown(listed.length, 9)} vehicles.` : "No vehicle matches.") +
    (hidden ? ` The cohort hides ${shown(hidden, 9)} that ${hidden > 1 ? "match" : "matches"}: choose All vehicles.` : "") +
    (step > 0.001 ? ` Loads are rounded by up to ${shown(50 * step)}%.` : "");
  byId("previous").disabled = !first;
  byId("next").disabled = first + PAGE_ROWS >= listed.length;
}

function showVehicle() {
  if ((byId("vehicle").hidden = state.vehicle == null)) return;
  const id = data.vehicles.ids[state.vehicle], page = details.get(id);
  const { days, journeys, findings = [] } = page || {}, events = page?.events?.[state.context];
  const ranked = journeys?.ranked[state.context] || [];
  byId("vehicle-name").textContent = id;
  byId("vehicle-reading").textContent = page ? contextName()
    : "To stay small, this report has details of only the most severe vehicles and of some with findings. Ask for a report on this one.";
  const say = (id, text) => (byId(id).textContent = page ? text : "");
  say("days-reading", days ? `Days: ${days.names.length < days.of ? `the latest ${days.names.length} of` : "all"} ${days.of}.` : "No dated days.");
  say("journeys-reading", ranked.length ? `Journeys: ${ranked.length < journeys.of ? `the hardest ${ranked.length} of` : "all"} ${journeys.of}, by their damage in this load.` : "No journeys have this load.");
  say("events-reading", events?.rows.length ? `Events: these ${events.rows.length}, the largest that are stored, did ${percent(events.share ?? 0)} of its damage.` : "No events are stored.");
  say("findings-reading", findings.length ? `Findings: ${findings.length} of ${data.vehicles.findings[state.vehicle]}.` : "No findings.");
  fillTable("journeys", ["Start (UTC) or file", "Share of the damage", "Distance (km)", `Intensity (${unit()})`],
    ranked.map(([k, intensity, share]) => [journeys.names[k], percent(share), shown(journeys.km[k], 4), shown(intensity)]), [1, 2, 3]);
  fillTable("events", ["Time (UTC)", `Range (${unit()})`, "Speed (km/h)", "File"],
    (events?.rows || []).map(([when, size, speed, file]) => [when, shown(size, 4), shown(speed), file]), [1, 2]);
  fillTable("findings", ["Kind", "What was found"], findings.map(([kind, text]) => [kind.replaceAll("_", " "), message(text)]), []);
  return drawOverTime("days", days?.names || [], days ? loads(days.intensities) : [], days?.km);
}

async function open(vehicle) {
  await choose({ vehicle });
  byId("vehicle").scrollIntoView();
}

async function change(changes, redraw = true) {
  Object.assign(state, changes);
  byId("context").value = state.context;
  byId("cohort").value = cohorts.indexOf(state.cohort) + 1;
  for (const line of document.querySelectorAll(".choice")) line.textContent = `${contextName()} · ${state.cohort?.text ?? "All vehicles"}`;
  const members = cohortMembers(), magnitudes = loads(data.vehicles.magnitudes).map(size => size && size * scale().factor);
  listVehicles(members, magnitudes);
  await Promise.all([showVehicle(), ...(redraw ? [drawMagnitudes(members, magnitudes), drawTrend(), byId("map-card") && drawMap()] : [])]);
}

/** A change of context, cohort or vehicle, which the address keeps for Back and for a reload. */
function choose(changes) {
  const { context, cohort, vehicle } = { ...state, ...changes };
  const choices = { context: data.contexts[context], cohort: cohort?.text, vehicle: data.vehicles.ids[vehicle] };
  history.pushState(null, "", `#${new URLSearchParams(Object.entries(choices).filter(([, name]) => name != null))}`);
  return change(changes);
}

function followAddress() {
  const choices = new URLSearchParams(location.hash.slice(1));
  const position = (names, key, otherwise) => (names.includes(choices.get(key)) ? names.indexOf(choices.get(key)) : otherwise);
  return change({
    context: position(data.contexts, "context", data.first), vehicle: position(data.vehicles.ids, "vehicle", null),
    cohort: cohorts.find(cohort => cohort.text === choices.get("cohort")), page: 0,
  });
}

async function start() {
  const [library, text] = await Promise.all([unpacked("plotly-packed"), unpacked("data-packed")]);
  document.head.append(element("script", { nonce: NONCE, textContent: library }));
  data = JSON.parse(text);
  details = new Map(data.details);
  cohorts = data.vehicles.attributes.flatMap(({ name, values }, attribute) =>
    values.map((text, value) => ({ attribute, value, text: `${name}: ${text}` })));
  const byName = range(data.contexts.length).sort((a, b) => contextName(a).localeCompare(contextName(b)));
  byId("context").append(...byName.map(k => new Option(contextName(k), k)));
  byId("cohort").append(...["All vehicles", ...cohorts.map(cohort => cohort.text)].map((name, k) => new Option(name, k)));
  byId("context").onchange = event => choose({ context: +event.target.value });
  byId("cohort").onchange = event => choose({ cohort: cohorts[event.target.value - 1], page: 0 });
  byId("search").oninput = event => change({ search: event.target.value, page: 0 }, false);
  byId("previous").onclick = () => change({ page: state.page - 1 }, false);
  byId("next").onclick = () => change({ page: state.page + 1 }, false);
  addEventListener("popstate", followAddress);
  byId("explorer").hidden = false;
  await followAddress();
  byId("magnitudes").on("plotly_click", event => open(event.points[0].customdata));
  // Paper is narrower than most screens, and nothing is laid out again for it.
  addEventListener("beforeprint", () => document.querySelectorAll(".js-plotly-plot").forEach(plot =>
    plot.style.setProperty("--print-zoom", Math.min(1, PAPER_PX / (plot.offsetWidth || 1)))));
  byId("explorer").dataset.ready = "";
}

start();
