// Asking the dashboard's server.

const PATIENCE = 10_000; // ms

/** The reply if it is a success; else throws the server's own words with its `status`, or an error without one. */
export async function request(path, { query = {}, body, patience = PATIENCE } = {}) {
  const pairs = Object.entries(query).flatMap(([key, values]) => [values ?? []].flat().map((value) => [key, value]));
  const post = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const address = pairs.length ? `${path}?${new URLSearchParams(pairs)}` : path;
  // Without the cache, since a browser makes like requests for one of its entries wait for each other.
  const reply = await fetch(address, { ...post, cache: "no-store", signal: AbortSignal.timeout(patience) }).catch(() => {
    throw new Error("the dashboard's server did not answer");
  });
  if (reply.ok) return reply;
  const { error } = await reply.json().catch(() => ({ error: `it answered ${reply.status}` }));
  throw Object.assign(new Error(error), { status: reply.status });
}
