import type { Context } from "./context.ts";

const MOST_WAITING = 20;

/** Runs one hook at a time for each agent, so that no agent can start processes without limit or delay another. */
export class HookQueue {
  readonly #context: Context;
  readonly #queues = new Map<string | undefined, (() => Promise<void>)[]>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** False if too many of the agent's are waiting. */
  add(agent: string | undefined, work: () => Promise<void>): boolean {
    const queue = this.#queues.get(agent) ?? [];
    if (queue.length > MOST_WAITING) return false;
    this.#queues.set(agent, queue);
    if (queue.push(work) === 1) this.#runFirst(agent, queue);
    return true;
  }

  #runFirst(agent: string | undefined, queue: (() => Promise<void>)[]): void {
    this.#context.background(() =>
      queue[0]?.().finally(() => {
        queue.shift();
        if (queue.length > 0) this.#runFirst(agent, queue);
        else this.#queues.delete(agent);
      }),
    );
  }
}
