// The horizontal axis counts bins. These give a bin's local time, and round times to mark.

const MINUTE = 60;
const HOUR = 3600;
const DAY = 86400;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const ROUND_TIMES = [
  ...[1, 2, 5, 10, 15, 30].flatMap((n) => [n, n * MINUTE]),
  ...[1, 2, 3, 6, 12].map((n) => n * HOUR),
  ...[1, 2, 7, 14, 28, 91, 182, 364].map((n) => n * DAY),
].sort((a, b) => a - b);

const isDated = (clock) => clock && !clock.relative;
const decimals = (step) => Math.min(Math.max(Math.ceil(-Math.log10(step) - 1e-9), 0), 9);

function localSeconds(clock, bin) {
  if (!clock) return bin;
  const [, offset] = clock.offsets.findLast(([first]) => first <= bin) ?? clock.offsets[0];
  return clock.start + bin * clock.step + offset;
}

function timeOfDay(seconds, step) {
  const digits = Math.min(decimals(step), 6);
  const [whole, fraction] = seconds.toFixed(digits).split(".");
  const [date, time] = new Date(whole * 1000).toISOString().split("T");
  return [date, time.slice(0, step < MINUTE ? 8 : 5) + (fraction ? `.${fraction}` : "")];
}

function timeText(clock, bin) {
  const seconds = localSeconds(clock, bin);
  if (!clock) return `bin ${bin}`;
  if (clock.relative) return `${seconds.toFixed(decimals(clock.step))} s`;
  return timeOfDay(seconds, clock.step).join(" ");
}

function timeTicks(clock, [from, to], count) {
  const unit = clock?.step ?? 1;
  const wanted = Math.max((to - from) / count, 1) * unit;
  const power = 10 ** Math.floor(Math.log10(wanted));
  const plain = [1, 2, 5, 10].map((n) => n * power).find((step) => step >= wanted);
  const step = (isDated(clock) && wanted > 0.5 && ROUND_TIMES.find((t) => t >= wanted)) || plain;
  const ticks = { tickvals: [], ticktext: [] };
  let lastDate;
  const origin = localSeconds(clock, from);
  for (let n = Math.ceil(origin / step); ticks.tickvals.length < 3 * count; n++) {
    let bin = from + (n * step - origin) / unit;
    if (isDated(clock) && step > HOUR) bin -= (localSeconds(clock, bin) - n * step) / unit;
    if (bin > to) break;
    ticks.tickvals.push(bin);
    if (isDated(clock)) {
      const [date, time] = timeOfDay(localSeconds(clock, bin), step);
      const [year, month, day] = date.split("-");
      const short = `${+day} ${MONTHS[month - 1]}`;
      const [main, group, context] = step < DAY ? [time, date, `${short} ${year}`] : [short, year, year];
      ticks.ticktext.push(group === lastDate ? main : `${main}<br>${context}`);
      lastDate = group;
    } else {
      const number = (n * step).toLocaleString("en", { maximumFractionDigits: decimals(step) });
      ticks.ticktext.push(clock ? `${number} s` : number);
    }
  }
  return ticks;
}
