/** Frees now what is no longer in use. Only Bun offers this; elsewhere it is left to the runtime. */
export function collectGarbage(): void {
  (globalThis as { Bun?: { gc(wait: boolean): void } }).Bun?.gc(true);
}
