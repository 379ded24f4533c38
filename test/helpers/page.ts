import { randomUUID } from "node:crypto";
import { COMM_TARGET } from "../../dist/views/model/kernel-status.js";

/** Talks to a kernel as the extension does, for a notebook whose `cells` are `{ id, text }`. */
export class Page {
  cells = [];
  status = undefined;
  #comm = `${COMM_TARGET}-${randomUUID()}`;
  #waiting = new Map();

  constructor(kernel) {
    this.kernel = kernel;
    kernel.client.messages.subscribe(({ type, content: { comm_id, data } }) => {
      if (type !== "comm_msg" || comm_id !== this.#comm) return;
      this.status = data.status ?? this.status;
      this.#waiting.get(data.id)?.(data);
    });
    kernel.client.send("comm_open", { comm_id: this.#comm, target_name: COMM_TARGET, data: {} });
  }

  async ask(request) {
    const id = randomUUID();
    const answer = await new Promise((resolve) => {
      this.#waiting.set(id, resolve);
      this.kernel.client.send("comm_msg", { comm_id: this.#comm, data: { ...request, id } });
    });
    this.#waiting.delete(id);
    if (answer.error) throw new Error(answer.error);
    return answer;
  }

  /** Tells the kernel of the cells. Gives the marked ones, with why. */
  async marks() {
    const texts = Object.fromEntries(this.cells.map(({ id, text }) => [id, text]));
    await this.ask({ method: "cells", page: this.#comm, order: Object.keys(texts), texts });
    return this.status.outdated.map(({ id, why }) => ({
      cell: this.cells.find((cell) => cell.id === id),
      why,
    }));
  }

  add(text, at = this.cells.length) {
    this.cells.splice(at, 0, { id: `cell-${randomUUID()}`, text });
    return this.cells[at];
  }

  remove(cell) {
    this.cells.splice(this.cells.indexOf(cell), 1);
  }

  async run(cell) {
    return (cell.last = await this.kernel.attempt(cell.text, cell.id));
  }

  /** Takes these in place of its cells, with none of the names of the old ones, and runs them. */
  async open(...texts) {
    this.cells = [];
    await this.runOutdated();
    for (const text of texts) this.add(text);
    await this.marks();
    for (const cell of this.cells) await this.run(cell);
    return [...this.cells];
  }

  /** Gives the cells that it ran, or why only a restart will do. */
  async runOutdated() {
    await this.marks();
    for (const ran = []; ;) {
      const { next } = await this.ask({ method: "nextOutdated", done: ran.map(({ id }) => id) });
      const cell = this.cells.find(({ id }) => id === next.cell);
      if (!cell) return next.obstacle ?? ran;
      if (ran.push(cell) > 3 * this.cells.length) throw new Error("The button does not come to an end.");
      if ((await this.run(cell)).status !== "ok") return ran;
    }
  }
}
