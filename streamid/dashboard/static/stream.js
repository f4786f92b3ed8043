// The connection to the dashboard's server, which mends itself.

const SILENCE = 4000; // ms; the server speaks every second
const RETRY = 2000; // ms

export class Stream {
  #source = null;
  #opened = 0;
  #heard = null;
  #started = performance.now();
  #awake = Date.now(); // unlike performance.now(), this clock runs on while the machine sleeps

  constructor(store, onChange) {
    this.store = store;
    this.onChange = onChange;
  }

  /** Call regularly. EventSource alone gives up after an HTTP error, and never notices a link that just goes quiet. */
  tend() {
    this.#dropBacklog();
    const now = performance.now();
    const quiet = now - Math.max(this.#heard ?? 0, this.#opened);
    const closed = this.#source?.readyState === EventSource.CLOSED;
    if (!this.#source || quiet > (closed ? RETRY : 3 * SILENCE)) this.#open();
  }

  close() {
    this.#source?.close();
    this.#source = null;
  }

  get greeted() {
    return this.#heard !== null;
  }

  /** Why what is shown may be out of date, or null. */
  get trouble() {
    const quiet = performance.now() - (this.#heard ?? this.#started);
    if (quiet > SILENCE || this.#source?.readyState === EventSource.CLOSED) {
      return `Stale: nothing from the dashboard's server for ${Math.round(quiet / 1000)} s. Reconnecting…`;
    }
    return this.greeted && !this.store.connected ? "Stale: the service is silent. Waiting for it…" : null;
  }

  /** What queued up while this page was frozen or its machine slept would pass for news. Says whether it was. */
  #dropBacklog() {
    const away = Date.now() - this.#awake;
    this.#awake += away;
    if (away <= SILENCE) return false;
    if (this.greeted) this.#heard = Math.min(this.#heard, performance.now() - away);
    this.close();
    return true;
  }

  #open() {
    this.close();
    const { name } = this.store;
    const source = new EventSource(name === null ? "api/stream" : `api/stream?${new URLSearchParams({ rig: name })}`);
    const passTo = (take) => (event) => {
      if (this.#dropBacklog()) return;
      this.#heard = performance.now();
      take(JSON.parse(event.data));
      this.onChange();
    };
    source.addEventListener("hello", passTo((hello) => this.store.greet(hello)));
    source.addEventListener("message", passTo((messages) => this.store.take(messages)));
    source.addEventListener("error", () => source.close());
    this.#source = source;
    this.#opened = performance.now();
  }
}
