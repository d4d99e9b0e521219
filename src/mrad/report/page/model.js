// The panel on what was learned.

const CALENDAR = {
  daily: { caption: "The usual day, by hour", ticks: [0, 6, 12, 18, 24].map((hour) => [hour / 24, `${hour}:00`]) },
  weekly: { caption: "The usual week, by weekday", ticks: "Mon Tue Wed Thu Fri Sat Sun".split(" ").map((day, i) => [(i + 0.5) / 7, day]) },
};

function fillList(list, sentences) {
  list.replaceChildren(...sentences.map((text) => Object.assign(document.createElement("li"), { textContent: text })));
}

function drawSmall(element, traces, axes) {
  element.parentElement.hidden = !traces.length;
  if (!traces.length) return;
  const layout = { margin: { l: 48, r: 16, t: 26, b: 40 }, font: FONT, legend: { orientation: "h", y: 1, yanchor: "bottom", font: { size: 11 } } };
  Plotly.react(element, traces, { ...layout, ...axes, width: element.clientWidth }, { staticPlot: true });
}

function drawModel(series) {
  const { hurst, spreads = [], scales = [], cycles = [] } = series;
  const [value, low, high] = (hurst ?? []).map((h) => h.toFixed(2));
  byId("modelled").textContent = series.title;
  byId("hurst").textContent = hurst ? `Hurst parameter ${value} (95% interval ${low} to ${high})` : "";
  fillList(byId("notes"), series.notes);
  fillList(byId("model-warnings"), series.warnings);
  for (const old of document.querySelectorAll(".cycle")) old.remove();
  const frames = cycles.map(({ name }) => {
    const figure = Object.assign(document.createElement("figure"), { className: "cycle", innerHTML: "<figcaption></figcaption><div></div>" });
    figure.firstChild.textContent = CALENDAR[name]?.caption ?? `The cycle that comes ${name}`;
    return byId("figures").appendChild(figure).lastChild;
  });

  const styles = [
    { name: "measured", mode: "markers", marker: { color: INK, size: 6 } },
    { name: "model", mode: "lines", line: { color: AMBER } },
    { name: "pure fGn", mode: "lines", line: { color: "#8894a0", dash: "dash" } },
  ];
  drawSmall(byId("spread"), spreads.map((y, i) => ({ y, ...styles[i] })), {
    xaxis: { ...marks(scales), gridcolor: GRID, zeroline: false, title: { text: "window" } },
    yaxis: { type: "log", dtick: "D2", tickformat: "~g", minorloglabels: "complete", gridcolor: GRID, title: { text: "relative sd" } },
  });

  cycles.forEach(({ name, profile, period }, i) => drawSmall(frames[i], [{ y: profile, dx: 1 / profile.length, mode: "lines", line: { color: INK } }], {
    xaxis: { range: [0, 1], tickangle: 0, gridcolor: GRID, zeroline: false, ...marks(CALENDAR[name]?.ticks ?? [[0, "0"], [1, period]]) },
    yaxis: { gridcolor: GRID, exponentformat: "SI" },
  }));
}
