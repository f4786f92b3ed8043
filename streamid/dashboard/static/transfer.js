// Frequency responses of a published model, whose A is in real modal form. Complex numbers are [re, im].

const times = ([a, b], [c, d]) => [a * c - b * d, a * d + b * c];
const over = (top, [c, d]) => times(top, [c, -d]).map((part) => part / (c * c + d * d));

/** One output's row of C (zI - A)^-1, block by block. */
function resolventRow({ A, C, dt }, output, hertz) {
  const angle = 2 * Math.PI * hertz * dt;
  const c = C[output];
  const row = [];
  for (let i = 0; i < A.length; i = row.length) {
    const w = [Math.cos(angle) - A[i][i], Math.sin(angle)];
    const b = A[i][i + 1];
    if (b) {
      const determinant = times(w, w);
      determinant[0] += b * b;
      row.push(over([c[i] * w[0] - c[i + 1] * b, c[i] * w[1]], determinant));
      row.push(over([c[i + 1] * w[0] + c[i] * b, c[i + 1] * w[1]], determinant));
    } else {
      row.push(over([c[i], 0], w));
    }
  }
  return row;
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
