// Unpacking a series, and pooling its cells into as many columns as the screen has room for.

const SCORE_STEPS = 16;
const NO_SCORE = 255;

async function unpack(text, Type) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const reader = stream.getReader();
  const parts = [];
  for (let part; !(part = await reader.read()).done; ) parts.push(part.value);
  return new Type(await new Blob(parts).arrayBuffer());
}

async function load(panel) {
  const widths = await unpack(panel.widths, Uint32Array);
  const edges = new Float64Array(widths.length + 1);
  widths.forEach((width, i) => (edges[i + 1] = edges[i] + width));
  const maps = {};
  for (const [name, map] of Object.entries(panel.maps)) {
    maps[name] = { ...map, scores: await unpack(map.scores, Uint8Array) };
  }
  return { ...panel, edges, maps, curves: await unpack(panel.curves, Float32Array) };
}

function cellAt(edges, bin) {
  let [low, high] = [0, edges.length - 2];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (edges[middle] <= bin) low = middle;
    else high = middle - 1;
  }
  return low;
}

// Each column keeps the extremes and the largest score of its cells, so a spike always shows.
function pool(series, map, [from, to], columns) {
  const { edges, curves, offset, unit } = series;
  const cells = edges.length - 1;
  const width = (to - from) / columns;
  const view = { x: [], mean: [], low: [], high: [], expected: [], floor: [], ceiling: [], coarsest: 1 };
  view.z = map.windows.map(() => []);
  let first = cellAt(edges, Math.floor(from / width) * width);
  while (first < cells && edges[first] < to) {
    const limit = edges[first] + Math.max(width * 0.75, (1 - ((edges[first] / width) % 1)) * width);
    let stop = first + 1;
    while (stop < cells && edges[stop] < limit) stop++;
    let [low, high, total, known] = [Infinity, -Infinity, 0, 0];
    const expected = [0, 0, 0];
    for (let cell = first; cell < stop; cell++) {
      const [bins, mean] = [edges[cell + 1] - edges[cell], curves[cell]];
      view.coarsest = Math.max(view.coarsest, bins);
      for (let row = 0; row < 3; row++) expected[row] += bins * curves[(3 + row) * cells + cell];
      if (Number.isNaN(mean)) continue;
      low = Math.min(low, mean + curves[cells + cell]);
      high = Math.max(high, mean + curves[2 * cells + cell]);
      total += bins * mean;
      known += bins;
    }
    const restored = (value) => (known ? offset + unit * value : null);
    view.x.push(edges[first]);
    view.mean.push(restored(total / known));
    view.low.push(restored(low));
    view.high.push(restored(high));
    [view.expected, view.floor, view.ceiling].forEach((curve, row) =>
      curve.push(Number.isNaN(expected[row]) ? null : offset + (unit * expected[row]) / (edges[stop] - edges[first])));
    view.z.forEach((row, scale) => {
      let best = -1;
      for (let at = scale * cells + first; at < scale * cells + stop; at++) {
        if (map.scores[at] !== NO_SCORE && map.scores[at] > best) best = map.scores[at];
      }
      row.push(best < 0 ? null : best / SCORE_STEPS);
    });
    first = stop;
  }
  view.x.push(edges[first]);
  return view;
}

// The two-sided normal tail, from the continued fraction of Mills's ratio or, near 0, a series.
function pValue(z) {
  const density = Math.exp((-z * z) / 2) / Math.sqrt(2 * Math.PI);
  let value = 0;
  if (z < 2) {
    for (let k = 1, term = z; k < 40; k += 2, term *= (z * z) / k) value += term;
    return 1 - 2 * density * value;
  }
  for (let k = 30; k > 0; k--) value = k / (z + value);
  return (2 * density) / (z + value);
}
