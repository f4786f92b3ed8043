// Frequency responses of a published model. Complex numbers are [re, im].

const minus = ([a, b], [c, d]) => [a - c, b - d];
const times = ([a, b], [c, d]) => [a * c - b * d, a * d + b * c];
const over = (top, [c, d]) => times(top, [c, -d]).map((part) => part / (c * c + d * d));
const size = ([re, im]) => Math.hypot(re, im);
const blocksOf = new WeakMap();

/** [first, end] of each block on the diagonal of A: a pole or a pair, unless poles repeat, as for a free mass. */
function blocks(A) {
  if (!blocksOf.has(A)) {
    const found = [];
    for (let first = 0, end = 1; first < A.length; first = end++) {
      for (let i = first; i < end; i++) end = Math.max(end, 1 + A.findLastIndex((row, j) => row[i] || A[i][j]));
      found.push([first, end]);
    }
    blocksOf.set(A, found);
  }
  return blocksOf.get(A);
}

/** The unknowns of these equations, each a row of coefficients and then its right side. */
function solve(rows) {
  rows.forEach((_, k) => {
    const best = rows.reduce((most, row, i) => (i > k && size(row[k]) > size(rows[most][k]) ? i : most), k);
    [rows[k], rows[best]] = [rows[best], rows[k]];
    const pivot = (rows[k] = rows[k].map((entry) => over(entry, rows[k][k])));
    rows.forEach((row, i) => {
      if (i !== k) rows[i] = row.map((entry, j) => minus(entry, times(row[k], pivot[j])));
    });
  });
  return rows.map((row) => row.at(-1));
}

/** One output's row of C (zI - A)^-1, block by block. */
function resolventRow({ A, C, dt }, output, hertz) {
  const angle = 2 * Math.PI * hertz * dt;
  const z = [Math.cos(angle), Math.sin(angle)];
  return blocks(A).flatMap(([first, end]) => {
    const states = Array.from({ length: end - first }, (_, index) => first + index);
    return solve(states.map((j) => [...states.map((i) => minus(i === j ? z : [0, 0], [A[i][j], 0])), [C[output][j], 0]]));
  });
}

function through(row, matrix, column, direct) {
  return row.reduce(([re, im], [a, b], state) => [re + a * matrix[state][column], im + b * matrix[state][column]], [direct, 0]);
}

/** From one input to one output, with the model's delay. */
export function response(model, output, input, hertz) {
  const lag = -2 * Math.PI * hertz * model.dt * model.delay;
  const plant = through(resolventRow(model, output, hertz), model.B, input, model.D[output][input]);
  return times(plant, [Math.cos(lag), Math.sin(lag)]);
}

/** One-sided spectral density, per Hz, of the part of an output that the inputs do not explain. */
export function noiseDensity(model, output, hertz) {
  const row = resolventRow(model, output, hertz);
  const h = model.S.map((_, column) => through(row, model.K, column, column === output ? 1 : 0));
  let power = 0;
  h.forEach((p, i) => h.forEach((q, j) => (power += model.S[i][j] * (p[0] * q[0] + p[1] * q[1]))));
  return 2 * model.dt * power;
}

/** The bound's radius, as Model.response_bound gives it: geometric between its points, and infinite where unknown. */
export function radius({ hertz: grid, radius: radii }, output, input, hertz) {
  const above = grid.findIndex((point) => point * (1 + 1e-9) >= hertz);
  if (above < 0 || hertz < grid[0]) return Infinity;
  const at = (index) => radii[index][output][input] ?? Infinity;
  if (hertz >= grid[above]) return at(above);
  const share = (hertz - grid[above - 1]) / (grid[above] - grid[above - 1]);
  const between = at(above - 1) ** (1 - share) * at(above) ** share;
  return Number.isNaN(between) ? Infinity : between;
}
