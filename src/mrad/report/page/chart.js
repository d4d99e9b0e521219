// The series over its map. No text from the input reaches Plotly, which reads text as markup.

const INK = "#27496d";
const AMBER = "#e08a00";
const BAND = "rgba(224,138,0,0.2)";
const GRID = "#e9edf2";
const FONT = { family: "system-ui, sans-serif", size: 12, color: "#3d4b59" };
// ColorBrewer's blue-yellow-red, which colour-blind readers can order.
const COLOURS = ["#4575b4", "#74add1", "#abd9e9", "#e0f3f8", "#fee090", "#fdae61", "#f46d43", "#d73027", "#a50026"];
const HOTTEST = 12;
const PIXELS_A_COLUMN = 2.5;

const heat = (p) => Math.min(-Math.log10(p) / HOTTEST, 1) ** 0.7;
const pText = (p) => (p < 1e-9 ? "p below 1e-9" : `p = ${p < 0.001 ? p.toExponential(0) : p.toPrecision(2)}`);
const SHADES = Array.from({ length: NO_SCORE }, (_, step) => {
  const p = Math.min(pValue(step / SCORE_STEPS), 1);
  return { heat: heat(p), text: pText(p) };
});

const marks = (ticks) => ({ tickvals: ticks.map(([place]) => place), ticktext: ticks.map(([, text]) => text) });

// Red is kept for incidents. Any other window is at most this warm, and says why it is none.
const [WARMEST, INCIDENT] = [heat(1e-4), heat(1e-9)];
const REASONS = {
  small: "significant, but its score is under the cut",
  elsewhere: "at the time of an incident that is listed under another series",
  filtered: "significant, but left out by your filters",
};

function agreeing(series, map, view) {
  const visible = (spans) => spans.filter(([a, b]) => b > view.x[0] - map.lengths.at(-1) && a < view.x.at(-1) + map.lengths.at(-1));
  const [events, dismissed] = [visible(series.events), visible(series.dismissed)];
  return (shade, scale, i) => {
    const length = map.lengths[scale];
    const meets = (reach) => ([a, b]) => a < view.x[i + 1] + reach && b > view.x[i] - reach;
    // An incident is red in the row whose window is nearest to its length.
    const own = events.find((event) => meets(0)(event) && Math.min(Math.round(Math.log2(event[1] - event[0])), map.lengths.length - 1) === scale);
    if (own) return { heat: Math.max(shade?.heat ?? 0, INCIDENT), text: shade?.heat >= INCIDENT ? shade.text : `an incident; as a whole, ${pText(own[2])}` };
    if (!shade || shade.heat <= heat(1e-3) || events.some(meets(length / 2))) return shade;
    const reason = REASONS[dismissed.find(meets(length / 2))?.[2]] ?? "no incident: among so many windows,<br>this traffic has some like it";
    return { heat: Math.min(shade.heat, WARMEST), text: `${shade.text}<br>${reason}` };
  };
}

function drawChart(element, series, map, range, still = false) {
  const narrow = element.clientWidth < 600;
  const margin = { l: narrow ? 52 : 88, r: narrow ? 6 : 86, t: 26, b: narrow ? 96 : 44 };
  const pixels = Math.max(element.clientWidth - margin.l - margin.r, 100);
  const view = pool(series, map, range, pixels / PIXELS_A_COLUMN);
  const times = view.mean.map((_, i) => timeText(series.clock, view.x[i]));
  const centres = view.mean.map((_, i) => (view.x[i] + view.x[i + 1]) / 2);
  const judged = map === series.maps.paper ? (shade) => shade : agreeing(series, map, view);
  const shades = view.z.map((row, scale) => row.map((z, i) => judged(z === null ? null : SHADES[z * SCORE_STEPS], scale, i)));
  // A unit comes from the input, so only its plain characters are kept.
  const suffix = series.suffix && ` ${series.suffix.replace(/[^\w/% ]/g, "")}`;
  const line = (y, name, color, width) => ({
    x: centres, y, name, text: times, mode: "lines", line: { color, width, shape: "hvh" },
    hovertemplate: `%{text}<br>${name} %{y:.4~s}${suffix}<extra></extra>`,
  });
  const pooled = view.x.at(-1) - view.x[0] > view.mean.length;
  const traces = [
    {
      x: centres.flatMap((x) => [x, x, null]), y: view.low.flatMap((low, i) => [low, view.high[i], null]),
      name: "least to greatest", mode: "lines", line: { color: "#b4c8dc", width: PIXELS_A_COLUMN + 0.5 },
      hoverinfo: "skip", visible: pooled,
    },
    line(view.mean, pooled ? "mean" : "observed", INK, 1.1),
    line(view.expected, "expected", AMBER, 1.5),
    {
      type: "heatmap", yaxis: "y2", x: view.x, zmin: 0, zmax: 1, hoverongaps: false,
      z: shades.map((row) => row.map((shade) => shade && shade.heat)),
      text: shades.map((row, scale) =>
        row.map((shade, i) => shade && `${times[i]}<br>window ${map.windows[scale]}<br>${shade.text}`)),
      hovertemplate: "%{text}<extra></extra>",
      colorscale: COLOURS.map((colour, i) => [i / (COLOURS.length - 1), colour]),
      colorbar: {
        title: { text: "p-value", side: "right" }, thickness: 11, outlinewidth: 0,
        tickangle: 0, tickvals: [1, 1e-2, 1e-4, 1e-8, 1e-12].map(heat), ticktext: ["1", "0.01", "1e-4", "1e-8", "1e-12"],
        ...(narrow ? { orientation: "h", y: -0.11, yanchor: "top" } : { len: 0.53, y: 0, yanchor: "bottom", ypad: 0 }),
      },
    },
    { ...line(view.floor, "lower edge", BAND, 0), showlegend: false, hoverinfo: "skip", hovertemplate: null, zorder: -1 },
    { ...line(view.ceiling, "expected range", BAND, 0), fill: "tonexty", fillcolor: BAND, hoverinfo: "skip", hovertemplate: null, zorder: -1 },
  ];
  const least = (1.5 * (range[1] - range[0])) / pixels;
  const shapes = series.events.filter(([a, b]) => b > range[0] && a < range[1]).slice(0, 300).map(([a, b]) => ({
    type: "rect", yref: "y domain", y0: 0, y1: 1, layer: "below", line: { width: 0 }, fillcolor: "rgba(215,48,31,0.2)",
    x0: Math.min(a, (a + b) / 2 - least), x1: Math.max(b, (a + b) / 2 + least),
  }));
  const layout = {
    width: element.clientWidth, height: element.clientHeight,
    margin, shapes, font: FONT, hovermode: "closest", dragmode: still ? false : narrow ? "pan" : "zoom",
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    xaxis: {
      anchor: "y2", range: [...range], showgrid: false, zeroline: false, ticks: "outside", tickangle: 0,
      ...timeTicks(series.clock, range, Math.max(pixels / 110, 3)),
    },
    yaxis: { domain: [0.56, 1], fixedrange: true, gridcolor: GRID, zeroline: false, exponentformat: "SI", title: { text: narrow ? "" : suffix.trim() || "per bin" } },
    yaxis2: {
      domain: [0, 0.53], fixedrange: true, showgrid: false, zeroline: false, title: { text: narrow ? "" : "window", standoff: 20 },
      ...marks(map.ticks), tickfont: { size: narrow ? 10 : 12 },
    },
  };
  Plotly.react(element, traces, layout, { displayModeBar: false, scrollZoom: !still, doubleClick: false, showTips: false });
  return { pooled, coarsest: view.coarsest };
}
