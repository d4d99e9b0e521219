// The page asks again and again, but never before its last question has been answered.

const PAUSE = 1500;
const PAGE = 12;
const WORST = "worst";
const only = location.pathname.match(/^\/incidents\/(\w+)/)?.[1];
const page = { listed: PAGE, series: [], mistake: "", drawn: null, trace: "" };

async function act(path, method, body) {
  try {
    await api(path, method, body);
    page.mistake = "";
  } catch (error) {
    page.mistake = error.message;
  }
  await refresh();
}

function announce(words, state, problems = []) {
  byId("answer").textContent = words;
  byId("banner").className = state;
  document.title = `${words} · mrad`;
  fill(byId("problems"), [page.mistake, ...problems].filter(Boolean), (text) => make("li", {}, text));
}

async function draw(panel) {
  const print = JSON.stringify(panel);
  if (print === page.trace) return;
  page.trace = print;
  byId("chart").hidden = !panel;
  byId("caption").textContent = panel
    ? "The band is the expected range. Below it, each row of the outlier map sums a longer window, and red is improbable."
    : "There is nothing to draw yet.";
  page.drawn = panel && (await load(panel));
  redraw();
}

function redraw() {
  const series = page.drawn;
  if (series) drawChart(byId("chart"), series, series.maps.paper, [0, series.bins], true);
}

const chosen = () => page.series.find((one) => `${one.source}/${one.title}` === byId("series").value);

async function showIncident() {
  const incident = await api(`incidents/${only}`);
  const firing = incident.status === "firing";
  announce(firing ? "This incident is firing" : "This incident has ended", firing ? "found" : "");
  fill(byId("firing"), [incident], (one) => card(one, act, true));
  byId("main").hidden = false;
  await draw(await api(`incidents/${only}/chart`));
}

async function showAll() {
  const filters = new URLSearchParams({ status: "resolved", severity: byId("severity").value, q: byId("words").value, limit: page.listed + 1 });
  const [status, { incidents: firing }, { incidents: past }] = await Promise.all([api("status"), api("incidents?status=firing&limit=50"), api(`incidents?${filters}`)]);
  const health = healthLines(status);
  const problems = health.filter(([well]) => well === false).map(([, name, detail]) => `${name}: ${detail}`);
  const rank = (incident) => ["critical", "major", "minor"].indexOf(incident.severity);
  const calm = problems.length ? ["Nothing is firing, but not all is watched", "unwell"] : ["Nothing is firing", ""];
  announce(...(firing.length ? [`${plural(firing.length, "incident")} firing`, "found"] : calm), problems.slice(0, 3));
  byId("sources").textContent = status.sources.map((source) => source.name || source.what).join(" · ");
  fill(byId("firing"), firing.sort((a, b) => rank(a) - rank(b)), (one) => card(one, act, false));
  fill(byId("history"), past.slice(0, page.listed), historyLine);
  byId("no-history").hidden = past.length > 0;
  byId("more").hidden = past.length <= page.listed;
  fill(byId("health"), health, healthLine);
  fill(byId("excuses"), status.excuses, (excuse, number) => excuseLine(excuse, number, act));
  byId("excused").hidden = status.excuses.length === 0;
  fill(byId("mutes"), status.mutes, (mute, number) => muteLine(mute, number, act));

  // Until a series is picked, the chart follows the worst incident.
  page.series = status.series;
  const names = status.series.map(({ source, title }) => `${source}/${title}`);
  const label = (name) => (status.sources.length > 1 ? name : name.slice(status.sources[0].name.length + 1));
  const options = [...firing.slice(0, 1).map(({ title }) => [title, WORST]), ...[...names].sort().map((name) => [label(name), name])];
  fill(byId("series"), options, (option) => new Option(...option));
  byId("series").value = options.some(([, name]) => name === page.picked) ? page.picked : firing.length ? WORST : names[0];
  const series = chosen();
  byId("hearing").textContent = series?.smallest_change ? `A sudden rise of ${series.smallest_change} fires at once; a lasting one can be smaller.` : "";
  byId("main").hidden = false;
  page.worst = firing[0];
  const path = series ? `chart?${new URLSearchParams({ source: series.source, title: series.title })}` : page.worst && `incidents/${page.worst.id}/chart`;
  await draw(path ? await api(path) : null);
}

async function refresh() {
  try {
    await (only ? showIncident() : showAll());
    byId("login").hidden = true;
  } catch (error) {
    const locked = error.status === 401;
    byId("login").hidden = !locked;
    byId("main").hidden ||= locked;
    announce(locked ? "Sign in" : error.status === 404 && only ? "There is no such incident" : "mrad does not answer", "unwell", error instanceof Refusal || error instanceof TypeError ? [] : [error.message]);
  }
  document.body.dataset.ready = "true";
}

byId("rest").hidden = byId("chooser").hidden = Boolean(only);
byId("series").onchange = ({ target }) => ((page.picked = target.value), refresh());
byId("severity").onchange = byId("words").oninput = refresh;
byId("more").onclick = () => ((page.listed *= 3), refresh());
byId("login").onsubmit = (event) => (event.preventDefault(), act("login", "POST", { token: byId("token").value }));
byId("mute").onsubmit = (event) => {
  event.preventDefault();
  const match = byId("muted").value === "all" ? {} : chosen()?.match ?? (page.worst && { ...page.worst.labels, series: page.worst.series });
  const literal = match && Object.fromEntries(Object.entries(match).map(([name, value]) => [name, value.replace(/[[*?]/g, "[$&]")]));
  const start = byId("from").value ? new Date(byId("from").value).toISOString() : null;
  act("mutes", "POST", { match: literal ?? null, for: byId("length").value, start });
};
onResize(byId("chart"), redraw);
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, PAUSE));
}
