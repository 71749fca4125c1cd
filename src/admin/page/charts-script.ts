/** Browser code: draws the two charts from one process's samples, in a box of 600 by 100. */
export const CHARTS_SCRIPT: string = `
const WINDOW = 120000;
const shape = (tag, attributes) => build(document.createElementNS(byId('ratio-chart').namespaceURI, tag), attributes, []);
const gridLines = () => shape('path', { class: 'grid', d: 'M0 0H600M0 50H600M0 100H600' });

// What happened between each sample and the next, per second.
function intervalsOf(samples, group) {
  const xOf = ({ at }) => Math.max(0, 600 - (600 * (samples.at(-1).at - at)) / WINDOW);
  return samples.slice(1).map((sample, index) => {
    const earlier = samples[index];
    const [before, after] = [total(earlier.groups, group), total(sample.groups, group)];
    const rate = (outcome) => [outcome, (1000 * (after[outcome] - before[outcome])) / (sample.at - earlier.at)];
    return { left: xOf(earlier), right: xOf(sample), ...Object.fromEntries(OUTCOMES.map(rate)) };
  });
}

// An interval without lookups has no ratio, and leaves a gap.
function drawRatio(intervals) {
  let line = '';
  let area = '';
  let isJoined = false;
  for (const interval of intervals) {
    const ratio = hitRatio(interval);
    if (ratio !== undefined) {
      const step = interval.left + ' ' + 100 * (1 - ratio) + 'H' + interval.right;
      line += (isJoined ? 'L' : 'M') + step;
      area += 'M' + step + 'V100H' + interval.left + 'Z';
    }
    isJoined = ratio !== undefined;
  }
  fill('ratio-chart', gridLines(), shape('path', { class: 'area', d: area }), shape('path', { class: 'line', d: line }));
  fill('ratio-now', isJoined ? percent(hitRatio(intervals.at(-1))) + ' now' : 'No lookups now');
}

function drawTraffic(intervals) {
  const peak = Math.max(1, ...intervals.map(traffic));
  const top = [1, 2, 4, 6, 8, 10].map((step) => step * 10 ** Math.floor(Math.log10(peak))).find((step) => step >= peak);
  const bars = intervals.flatMap((interval) => {
    const width = Math.max(interval.right - interval.left - 2, 0.5);
    let y = 100;
    return OUTCOMES.filter((outcome) => interval[outcome] > 0).map((outcome) => {
      const height = (100 * interval[outcome]) / top;
      y -= height;
      return shape('rect', { class: outcome, x: interval.left, y, width, height });
    });
  });
  fill('traffic-chart', gridLines(), ...bars);
  fill('traffic-scale', ...[top, top / 2, 0].map((value) => el('span', {}, compact.format(value))));
  fill('traffic-now', intervals.length ? count(traffic(intervals.at(-1))) + ' a second' : 'Measuring…');
}

function drawCharts(samples, group) {
  const intervals = intervalsOf(samples, group);
  drawRatio(intervals);
  drawTraffic(intervals);
}
`;
