// Small helpers. Text from the network only ever becomes a text node.

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}

// A list is rebuilt only when its data has changed, so that a selection or a click survives.
function fill(list, data, build) {
  const print = JSON.stringify(data);
  if (list.print === print) return;
  list.print = print;
  list.replaceChildren(...data.map(build));
}

class Refusal extends Error {}

async function api(path, method = "GET", body = {}) {
  const sent = method === "GET" ? {} : { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  const reply = await fetch(`/api/${path}`, { method, ...sent });
  const answer = await reply.json();
  if (!reply.ok) throw Object.assign(new Refusal(answer.error), { status: reply.status });
  return answer;
}

const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const moment = (time) => (typeof time === "string" ? time.replace("T", " ").replace(/\.\d+/, "").replace("Z", " UTC") : time === null ? "" : `${time} s`);

function lasting(seconds) {
  const [size, unit] = [[DAY, "d"], [HOUR, "h"], [MINUTE, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.round(seconds / size)} ${unit}`;
}
