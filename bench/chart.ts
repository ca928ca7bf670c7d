import type { Ratio } from './race.js';

const [LEFT, WIDTH, ROW, TOP] = [500, 960, 26, 50];
const [LOWEST, HIGHEST] = [0.05, 400];

const xOf = (ratio: number): number =>
  Math.round(LEFT + ((WIDTH - LEFT - 50) * Math.log(ratio / LOWEST)) / Math.log(HIGHEST / LOWEST));

/** Draws ratios as bars from 1x, on a logarithmic scale. */
export function drawChart(rows: readonly Ratio[]): string {
  const bottom = TOP + rows.length * ROW;
  const grid = [0.1, 1, 10, 100].map(
    (tick) =>
      `<path d="M${xOf(tick)} ${TOP - 6}V${bottom}" stroke="${tick === 1 ? '#555' : '#ddd'}"/>` +
      `<text x="${xOf(tick)}" y="${bottom + 16}" text-anchor="middle">${tick}x</text>`,
  );
  const bars = rows.map(({ work, against, ratio }, index) => {
    const y = TOP + index * ROW;
    const [from, to] = [xOf(Math.min(1, ratio)), xOf(Math.max(1, ratio))];
    return (
      `<text x="${LEFT - 10}" y="${y + 13}" text-anchor="end">${work} / ${against}</text>` +
      `<rect x="${from}" y="${y}" width="${Math.max(1, to - from)}" height="17" fill="${ratio >= 1 ? '#2b7bba' : '#d9822b'}"/>` +
      `<text x="${to + 6}" y="${y + 13}">${ratio.toFixed(2)}x</text>`
    );
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 28}" font-family="sans-serif" font-size="12">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    `<text x="${WIDTH / 2}" y="24" text-anchor="middle" font-size="14">stream-authz against each alternative. Blue is faster, orange slower.</text>`,
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
