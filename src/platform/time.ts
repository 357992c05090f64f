export function sleep(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

const LONGEST_DELAY_MS = 2 ** 31 - 1;

/** Sets a timer that keeps no process alive. It fires after 24 days at the latest, so `work` must check the time. */
export function backgroundTimer(delayMs: number, work: () => void): ReturnType<typeof setTimeout> {
  const timer = setTimeout(work, Math.min(Math.max(delayMs, 0), LONGEST_DELAY_MS));
  // Older versions of Deno give a number.
  if (typeof timer === "object") timer.unref();
  else (globalThis as { Deno?: { unrefTimer(id: number): void } }).Deno?.unrefTimer(timer);
  return timer;
}

/** Gives undefined if the work takes longer, and leaves it running. */
export function within<T>(milliseconds: number, work: Promise<T>): Promise<T | undefined> {
  const { promise: late, resolve } = Promise.withResolvers<undefined>();
  const timer = setTimeout(resolve, milliseconds);
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}
