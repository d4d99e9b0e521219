// The service's own health, as lines of [whether it is well, name, detail].

function healthLines({ sources, sinks, series, checkpoint_failures: failures }) {
  const lines = sources.flatMap((source) => {
    const counts = [plural(source.read, "record"), source.late && `${source.late.toLocaleString("en")} late`,
      source.malformed && `${source.malformed.toLocaleString("en")} malformed`, source.unwatched && "more series than --max-series"];
    const state = source.trouble || (source.up ? "" : "It gives no data.");
    return [
      [!state, source.name || source.what, [state, counts.filter(Boolean).join(", ")].join(" ")],
      ...source.exporters.map((one) => [one.up, `Exporter ${one.address}`, [
        one.protocol, one.up ? "" : "silent", plural(one.datagrams, "datagram"), `${one.lost} lost`,
        one.without_a_template && `${one.without_a_template} without a template`, one.sampling > 1 && `1 packet in ${one.sampling}`,
      ].filter(Boolean).join(", ")]),
    ];
  });
  for (const { name, trouble, waiting, dropped } of sinks) {
    lines.push([!trouble, name[0].toUpperCase() + name.slice(1), `${trouble ? `${trouble}. ` : ""}${waiting} waiting, ${dropped} given up`]);
  }
  const cold = series.filter((one) => one.warming_up);
  if (cold.length) lines.push([false, `${cold.length} of ${series.length} series are warming up`, `${cold[0].title} can alert in ${cold[0].warming_up}.`]);
  for (const one of series.filter((one) => one.notice).slice(0, 5)) lines.push([null, `${one.title} hears less`, one.notice]);
  if (failures) lines.push([false, "The state could not be saved", plural(failures, "time")]);
  return lines;
}

const healthLine = ([well, name, detail]) => make("li", { className: well ? "" : "unwell" }, make("b", {}, name), make("p", {}, detail));

function excuseLine({ title, direction, amount, until }, number, act) {
  const ending = until ? `, until ${moment(until.replace("+00:00", "Z"))}` : "";
  const text = `A ${direction === "up" ? "rise" : "fall"} of up to ${amount} in ${title}${ending}`;
  return make("li", {}, text, make("button", { onclick: () => act(`excuses/${number}`, "DELETE") }, "Remove"));
}

function muteLine({ match, start, end }, number, act) {
  const what = Object.entries(match).map(([name, value]) => `${name}=${value}`).join(", ") || "Everything";
  const [from, to] = [start, end].map((time) => moment(time.replace("+00:00", "Z")));
  return make("li", {}, `${what}, from ${from} to ${to}`, make("button", { onclick: () => act(`mutes/${number}`, "DELETE") }, "Remove"));
}
