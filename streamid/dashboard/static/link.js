// The link to the dashboard's server. It asks for news several times a second and holds no connection in between:
// a browser allows six to a server, over all its windows, and a button must find one free.

import { request } from "./request.js";

const PAUSE = 200; // ms between an answer and the next call
const RETRY = 1000; // ms
const SILENCE = 3000; // ms for which an answer vouches for the present
const PATIENCE = 30_000; // ms; a first answer is long, and a line may be slow

/** Two clocks: the first may be set back, and the second may stand still while the machine sleeps. */
const now = () => [Date.now(), performance.now()];
const since = (then) => Math.max(...now().map((time, clock) => time - then[clock]));

export class Link {
  #page = null; // the key of this page's mailbox on the server
  #asOf = now(); // when the latest news was asked for; however late it came, it is no newer than that
  #filled = null; // the store that has had all the mail under that key
  #failure = null;
  #calling = false;
  #timer = null;

  constructor(onChange) {
    this.onChange = onChange;
    document.addEventListener("visibilitychange", () => this.#calling || this.#call());
  }

  /** Fill `store` from now on, in place of the one before. */
  follow(store) {
    this.store = store;
    if (!this.#calling) this.#call();
  }

  /** Why what is shown may be out of date, or null. Only an answer ends it. */
  get trouble() {
    const quiet = since(this.#asOf);
    if (this.#failure?.status === 401) return "Signed out: the dashboard's token has changed. Open this page again with /?token=TOKEN.";
    if (this.#failure?.status) return `Stale: the dashboard's server refuses this page: ${this.#failure.message}.`;
    if (this.#failure || quiet > SILENCE) return `Stale: nothing from the dashboard's server for ${Math.ceil(quiet / 1000)} s. Reconnecting…`;
    return this.store.greeted && !this.store.connected ? "Stale: the service is silent. Waiting for it…" : null;
  }

  /** Ask now, and then again and again while the page can be seen. */
  async #call() {
    clearTimeout(this.#timer);
    if (document.hidden) return;
    const { store } = this;
    const asked = now();
    this.#calling = true;
    try {
      const query = { rig: store.name, page: this.#page, hello: store === this.#filled ? null : 1 };
      const reply = await request("api/news", { query, patience: PATIENCE });
      const { page, hello, messages } = await reply.json();
      if (hello) store.greet(hello);
      else store.take(messages);
      store.askedAt = asked[1];
      [this.#page, this.#filled, this.#asOf, this.#failure] = [page, store, asked, null];
    } catch (failure) {
      // An answer that was lost took messages with it, so the next call starts afresh.
      [this.#filled, this.#failure] = [null, failure];
    }
    this.#calling = false;
    this.#timer = setTimeout(() => this.#call(), this.#failure ? RETRY : this.store.greeted ? PAUSE : 0);
    this.onChange();
  }
}
