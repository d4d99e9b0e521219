// The panel on what was learned.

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
  byId("cycle").parentElement.hidden = !cycles.length;

  const styles = [
    { name: "measured", mode: "markers", marker: { color: INK, size: 6 } },
    { name: "model", mode: "lines", line: { color: AMBER } },
    { name: "pure fGn", mode: "lines", line: { color: "#8894a0", dash: "dash" } },
  ];
  const tickvals = scales.map((_, i) => i).filter((i) => i % Math.ceil(scales.length / 5) === 0);
  drawSmall(byId("spread"), spreads.map((y, i) => ({ y, ...styles[i] })), {
    xaxis: { tickvals, ticktext: tickvals.map((i) => scales[i]), gridcolor: GRID, zeroline: false, title: { text: "window" } },
    yaxis: { type: "log", dtick: "D2", tickformat: "~g", minorloglabels: "complete", gridcolor: GRID, title: { text: "relative sd" } },
  });

  byId("cycled").textContent = `Cycles: ${cycles.map((cycle) => cycle.name).join(", ")}`;
  const profiles = cycles.map(({ profile, period }, i) => ({
    y: profile, dx: 1 / profile.length, name: period, mode: "lines", line: { color: [INK, AMBER, "#56b4e9", "#8894a0"][i] },
  }));
  drawSmall(byId("cycle"), profiles, {
    showlegend: true,
    xaxis: { tickformat: ".0%", gridcolor: GRID, zeroline: false, title: { text: "share of one period" } },
    yaxis: { gridcolor: GRID, exponentformat: "SI" },
  });
}
