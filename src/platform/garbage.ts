/** Frees now what is no longer in use. Only Bun offers this; elsewhere it is left to the runtime. */
export function collectGarbage(): void {
  (globalThis as { Bun?: { gc(wait: boolean): void } }).Bun?.gc(true);
}

const ROOMY_BYTES = 120e6;
const MEMORY_CHECK_MS = 100;
/** Collecting takes at most one part in this many of the time. */
const COLLECTING_SHARE = 20;

/** The engine lets garbage grow to several times what is in use, so a server that has grown collects it sooner. */
export function restrainMemory(): () => void {
  let last = 0;
  let mayCollectAt = 0;
  const check = (): void => {
    const resident = process.memoryUsage.rss();
    const start = performance.now();
    if (resident > ROOMY_BYTES && resident > last && start >= mayCollectAt) {
      collectGarbage();
      mayCollectAt = start + (performance.now() - start) * COLLECTING_SHARE;
    }
    last = resident;
  };
  const timer = setInterval(check, MEMORY_CHECK_MS).unref();
  return () => clearInterval(timer);
}
