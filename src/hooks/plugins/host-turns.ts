/** Lets calls share a host, or gives it to one of them alone. They are let in in the order that they ask. */
export class HostTurns {
  readonly #sharing = new Set<Promise<void>>();
  #sole: Promise<void> | undefined;

  /** Resolves with the function that ends the turn. */
  async take(alone: boolean): Promise<() => void> {
    const { promise: ended, resolve } = Promise.withResolvers<void>();
    const earlier = [this.#sole, ...(alone ? this.#sharing : [])];
    if (alone) {
      this.#sole = ended;
      this.#sharing.clear();
    } else this.#sharing.add(ended);
    await Promise.all(earlier);
    return () => {
      this.#sharing.delete(ended);
      resolve();
    };
  }
}
