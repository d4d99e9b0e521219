// What is shown, and the controls that change it.

const MAP_NAMES = { search: "The search's", adaptive: "Adaptive", paper: "The paper's" };
const LEAST_BINS = 16;
// The movie shows this share of the series, and crosses one view in this many milliseconds.
const MOVIE_SHARE = 1 / 16;
const CROSSING = 2000;

const panels = JSON.parse(byId("data").textContent);
const loaded = [];
const [chart, slider] = [byId("chart"), byId("slider")];
const shown = { series: null, range: null, playing: false };

const span = () => shown.range[1] - shown.range[0];

function show(from, to) {
  const { series } = shown;
  const width = Math.min(Math.max(to - from, LEAST_BINS), series.bins);
  const start = Math.min(Math.max((from + to - width) / 2, 0), series.bins - width);
  // Rounding must not leave the view a hair short of the end, where the movie stops and restarts.
  shown.range = [start, series.bins - start - width < 1e-6 ? series.bins : start + width];
  const map = series.maps[byId("map").value];
  const { pooled, coarsest } = drawChart(chart, series, map, shown.range);
  slider.value = width < series.bins ? (slider.max * start) / (series.bins - width) : 0;
  const zone = series.clock?.zone ? ` Times are in ${series.clock.zone}.` : "";
  byId("caption").textContent = `${map.caption}.${zone}`;
  byId("detail").textContent = [
    pooled ? "Each column shows the range and the smallest p-value of its bins." : "Every bin is shown.",
    coarsest > 1 ? `To keep this file small, detail is reduced to cells of ${series.stride} bins, except near where events start and end.` : "",
  ].join(" ");
}

async function choose(index, range) {
  const before = shown.series;
  const series = (shown.series = await (loaded[index] ??= load(panels[index])));
  const map = byId("map").value;
  byId("series").value = index;
  byId("map").replaceChildren(...Object.keys(series.maps).map((name) => new Option(MAP_NAMES[name], name, false, name === map)));
  show(...(range ?? (before?.bins === series.bins ? shown.range : [0, series.bins])));
  // The chart is painted first.
  requestAnimationFrame(() => setTimeout(() => drawModel(shown.series)));
}

function zoom(factor) {
  const middle = shown.range[0] + span() / 2;
  show(middle - (factor * span()) / 2, middle + (factor * span()) / 2);
}

const movieSpan = () => (span() < shown.series.bins ? span() : Math.max(span() * MOVIE_SHARE, LEAST_BINS));

function play(on) {
  shown.playing = on && {};
  byId("play").textContent = on ? "Pause" : "Play";
  if (!on) return;
  const [run, width] = [shown.playing, movieSpan()];
  const start = shown.range[1] >= shown.series.bins ? 0 : shown.range[0];
  let last = performance.now();
  show(start, start + width);
  requestAnimationFrame(function frame() {
    if (shown.playing !== run) return;
    const step = span() * Math.min((performance.now() - last) / CROSSING, 0.2);
    last = performance.now();
    show(shown.range[0] + step, shown.range[1] + step);
    if (shown.range[1] >= shown.series.bins) play(false);
    else requestAnimationFrame(frame);
  });
}

byId("series").append(...panels.map((panel, index) => new Option(panel.title, index)));
await choose(document.querySelector("[data-series]")?.dataset.series ?? 0);

chart.on("plotly_relayout", () => show(...chart.layout.xaxis.range));
chart.on("plotly_doubleclick", () => show(0, shown.series.bins));
onResize(chart, () => {
  show(...shown.range);
  drawModel(shown.series);
});
byId("series").onchange = (event) => choose(event.target.value);
byId("map").onchange = () => show(...shown.range);
byId("closer").onclick = () => zoom(1 / 2);
byId("farther").onclick = () => zoom(2);
byId("play").onclick = () => play(!shown.playing);
byId("reset").onclick = () => {
  play(false);
  show(0, shown.series.bins);
};
slider.oninput = () => {
  const width = movieSpan();
  const start = (slider.value / slider.max) * (shown.series.bins - width);
  play(false);
  show(start, start + width);
};
byId("incidents").onclick = async ({ target }) => {
  if (target.matches(".copy")) return copy(target);
  const card = target.closest("[data-series]");
  if (!card || target.matches("code")) return;
  const [start, end] = [+card.dataset.start, +card.dataset.end];
  const margin = Math.max(end - start, 2 * LEAST_BINS);
  document.querySelector(".chosen")?.classList.remove("chosen");
  card.classList.add("chosen");
  play(false);
  await choose(card.dataset.series, [start - margin, end + margin]);
  chart.scrollIntoView({ block: "nearest" });
};
document.body.dataset.ready = "true";
