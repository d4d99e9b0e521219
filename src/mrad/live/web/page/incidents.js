// An incident as a card, and as a line of the history.

const ACTIONS = [
  ["acknowledge", "Acknowledge", "Acknowledged", "Nobody is told again if it only grows. A greater severity, a new series or victim, and its end are still told."],
  ["normal", "This was normal", "Taken as normal", "It ends now, and for 30 days a change of up to this size will not fire. An outage always fires."],
  ["never", "Never learn this", "Never to be learned", "It fires for as long as it lasts, and teaches nothing."],
];

function heading(incident) {
  const ended = incident.status === "resolved";
  const span = ended ? `${moment(incident.start)} · ${lasting((incident.ended - incident.began) / 1e9)}` : `since ${moment(incident.start)}`;
  const link = make("a", { href: `/incidents/${incident.id}` }, incident.headline);
  const badge = make("span", { className: `badge ${incident.severity}` }, incident.severity);
  return make("div", { className: "head" }, make("div", {}, badge, link), incident.start !== null && make("span", {}, span));
}

function filterLines({ filter, tcpdump, nftables, excess_matched: excess, normal_matched: normal }) {
  const lines = Object.entries({ Wireshark: filter, tcpdump, nftables }).filter(([, text]) => text).map(([tool, text]) =>
    make("p", { className: "filter" }, make("span", {}, tool), make("code", {}, text), make("button", { className: "copy", onclick: ({ target }) => copy(target) }, "Copy")));
  const share = (part) => `${+(100 * part).toPrecision(2)}%`;
  const matched = `These match ${share(excess)} of the change, and ${share(normal)} of the packets at normal times.`;
  return [...lines, excess !== null && make("p", {}, matched, nftables && " Review the rule: mrad never applies it.")];
}

function buttons(incident, act) {
  return ACTIONS.filter(([name]) => name !== "acknowledge" || incident.status === "firing").map(([name, label, done, title]) => {
    const chosen = name === "acknowledge" ? incident.acknowledged : incident.verdict === name;
    const disabled = Boolean(chosen || (name !== "acknowledge" && incident.verdict));
    return make("button", { title, disabled, onclick: () => act(`incidents/${incident.id}/${name}`, "POST") }, chosen ? `✓ ${done}` : label);
  });
}

function card(incident, act, whole) {
  const others = incident.titles.filter((title) => title !== incident.title);
  return make("li", { className: `incident ${incident.severity}` },
    heading(incident),
    make("p", { className: "facts" }, incident.diagnosis?.kind === "missing data" ? "" : `${incident.figures}. `, incident.diagnosis?.evidence),
    incident.who && make("p", {}, incident.who),
    others.length > 0 && make("p", {}, `Also seen in ${others.slice(0, whole ? 100 : 5).join(", ")}`),
    ...(whole && incident.attribution ? filterLines(incident.attribution) : []),
    make("div", { className: "actions" }, ...buttons(incident, act),
      incident.verdict && make("button", { onclick: () => act(`incidents/${incident.id}/undo`, "POST") }, "Undo")));
}

function historyLine(incident) {
  const verdict = { normal: " · taken as normal", never: " · never to be learned" }[incident.verdict];
  return make("li", {}, heading(incident), make("p", {}, incident.figures, verdict));
}
