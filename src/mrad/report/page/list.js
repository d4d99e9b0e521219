// Filtering and sorting the incidents.

const SEVERITIES = ["minor", "major", "critical"];
const cards = [...document.querySelectorAll(".incident")];
let listed = 8;

function sift() {
  const words = byId("words").value.toLowerCase().split(/\s+/);
  const least = SEVERITIES.indexOf(byId("severity").value);
  const key = { rank: () => 0, began: (card) => +card.dataset.began, length: (card) => -card.dataset.length }[byId("order").value];
  const fitting = cards.filter((card) => {
    const text = `${card.textContent} ${card.dataset.titles}`.toLowerCase();
    return SEVERITIES.indexOf(card.dataset.severity) >= least && words.every((word) => text.includes(word));
  }).sort((a, b) => key(a) - key(b));
  const shown = fitting.slice(0, listed);
  for (const card of cards) card.hidden = !shown.includes(card);
  byId("incidents").prepend(...shown);
  byId("none").hidden = fitting.length > 0;
  byId("further").hidden = fitting.length <= listed;
  byId("further").textContent = `Show the other ${fitting.length - listed}`;
}

byId("list").hidden = !cards.length;
byId("desk").classList.toggle("beside", cards.length > 0);
byId("sifting").hidden = cards.length < 5;
byId("words").oninput = byId("severity").onchange = byId("order").onchange = sift;
byId("further").onclick = () => ((listed = Infinity), sift());
cards[0]?.classList.add("chosen");
sift();
